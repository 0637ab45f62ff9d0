"""Whether the users outside stay finite in number.

Far out, the network is always full. So an infinite room or orbit is stable if, and only if, users join it more slowly
than a network with an endless backlog gets rid of them for good.
"""

import math
from functools import lru_cache

from ..chain.blueprint import Blueprint
from ..chain.classes import closed_class
from ..chain.features import features_of_network
from ..chain.features.backlog import Backlog
from ..chain.features.orbit import Retries
from ..chain.size import direct_cost
from ..chain.tables import Tables
from ..errors import UnstableError
from ..model.cut import Cut
from ..model.network import Model
from ..policy import Thresholds
from .direct import solve_direct
from .iterative import solve_iterative
from .phases import slow_groups
from .stencil import palette_of

_MOST_DIRECT = 2e9  # operations


def require_stable(model: Model, thresholds: Thresholds = ()) -> None:
    """Raise UnstableError if the room or the orbit grows without end. Without thresholds, the last regime is judged."""
    if (part := _part_that_may_grow(model)) is None:
        return
    has_finite_room = model.waiting_room is None or math.isfinite(model.waiting_room.size)
    dips = has_finite_room and thresholds[-2:-1] == (model.threshold_limit - 1,)
    load, carried = _load_and_most_carried(model, dips)
    if load > 0 and load >= carried * (1 - 1e-9):
        unit = f"unit of time ({model.time_unit})" if model.time_unit else "unit of time"
        subject = f"The policy {list(thresholds)} is unstable" if dips else "The model is unstable"
        raise UnstableError(
            f"{subject}: its load is {load:.6g} users per {unit}, and the most that it can carry is {carried:.6g}, so "
            f"the {part} grows without end. Raise the capacity or the last regime's speed, lower the load, or give "
            f"the {part} a size or an impatience."
        )


def _part_that_may_grow(model: Model) -> str | None:
    """The name of the part that could grow without end, or None.

    A part whose users give up, or leave after a refusal, can't: it empties faster the fuller it is.
    """
    room, orbit = model.waiting_room, model.orbit
    orbit_keeps_all = orbit is not None and math.isinf(orbit.size) and not orbit.impatience
    if not model.demand.all() and not model.has_delays and orbit is None:
        return None  # arrivals stop in some regime, and nothing can take the network past it
    if room is not None and math.isinf(room.size):
        if not room.impatience:
            return "waiting room"
        return "orbit" if orbit and orbit_keeps_all and orbit.join_after_abandoning == 1 else None
    return "orbit" if orbit and orbit_keeps_all and orbit.persistence == 1 else None


@lru_cache(maxsize=64)
def _load_and_most_carried(model: Model, dips: bool) -> tuple[float, float]:
    """The rate at which users join an endless backlog, and the rate at which the network gets rid of them for good.

    `dips` says that each departure crosses the last lower threshold for an instant (see `Backlog`).
    """
    room, orbit, features = model.waiting_room, model.orbit, features_of_network(model)
    features.append(Backlog(model, features.copy() if dips else ()))
    joining, returning = 1.0, 0.0  # the shares of the arrivals, and of those who give up, that end up in the backlog
    if orbit is not None and math.isfinite(orbit.size):
        features.append(Retries(model, None))
    elif orbit is not None:
        joining = 1.0 if room is not None and math.isinf(room.size) else orbit.join
        returning = orbit.join_after_abandoning * orbit.retry_rate / (orbit.retry_rate + orbit.impatience)
    tables, low = Tables(model, features, Cut()), tuple(index // 2 for index in range(2 * model.regimes - 2))
    blueprint = Blueprint(tables)
    layout = blueprint.lay_out((low, low))
    live = closed_class(layout)
    if direct_cost(tables, low).operations <= _MOST_DIRECT:
        solution = solve_direct(layout, live)
    else:
        solution = next(solve_iterative(layout, palette_of(blueprint), live, slow_groups(tables, layout, live)))
    if solution.absolute_error > 1e-6:  # too rough to tell. An unstable model's cut then grows until it is refused
        return 0.0, math.inf
    means = blueprint.rewards.expected(layout, solution.distribution)
    arriving, served, lost = (
        means[blueprint.rewards.row(name)] for name in ("arrival_rate", "throughput", "abandoned_rate")
    )
    return float(joining * arriving), float(served + (1 - returning) * lost)
