"""What the simulator can take on: the model keys that it knows, and the size of a run."""

import numpy as np

from ..errors import InputError
from ..model.network import Model
from .operation import Operation
from .service import ServiceDistribution

LEAST_EVENTS, MOST_EVENTS = 1000, 100_000_000
MOST_CAPACITY = 100_000
_MOST_STEPS = 2e10
KNOWN_KEYS = """
    capacity service_rates routing impatience servers service
    arrivals.rates arrivals.hidden arrivals.marked arrivals.demand
    costs.served costs.blocked costs.abandoned costs.regime costs.switch costs.holding
    costs.switch_up costs.switch_down costs.outside costs.capacity
    switching.up_delay switching.down_delay switching.stages switching.pay_while_starting
    waiting_room.size waiting_room.impatience waiting_room.entry waiting_room.watched
    orbit.retry_rate orbit.join orbit.persist orbit.join_after_abandoning orbit.impatience orbit.size orbit.entry
"""


def check_effort(model: Model, services: list[ServiceDistribution], operation: Operation, total_arrivals: int) -> None:
    """Refuses a run with too many events. Each arrival brings phase changes, stages of service and of delays."""
    arrivals = model.arrivals
    phase_changes = -arrivals.hidden.diagonal() @ arrivals.phase_distribution
    top_speeds = (model.service_rates * np.minimum(model.servers, model.capacity)).max(axis=0)
    with np.errstate(invalid="ignore"):
        offered = np.fmin(model.loads() * model.service_rates * model.servers, top_speeds)
    stages = [np.cumprod([1, *service.shape.onward]).sum() for service in services]
    visits = (offered[0 if model.routing.ndim == 3 or model.has_varying_demand else -1 :] @ stages).max()
    delays, delay_stages = operation.delays(model), operation.stages(model)
    ticks = max(delay_stages / max(delay, 0.5 / arrivals.rate) if delay else 0 for delay in delays)
    steps = (phase_changes + visits + ticks) / arrivals.rate
    if steps * total_arrivals > _MOST_STEPS:
        raise InputError(
            f"This model takes about {steps:.2g} services, phase changes and stages for each arrival, and the "
            f"simulator's limit is {_MOST_STEPS:g} in all. Lower --events (events=), or use the exact solver."
        )


def check_count_of_checks(time: float, check_every: float, most: float = _MOST_STEPS / 10) -> None:
    if time / check_every > most:
        raise InputError(
            f"A check every {check_every:g} makes {time / check_every:.2g} checks, and the limit is {most:g}. "
            "Raise --check-every (check_every=), and look at the unit of the times."
        )
