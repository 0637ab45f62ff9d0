"""The distribution of service times at each node, such as "gamma:0.5"."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError, suggest
from ..model.schema import parse_number
from .draws import DETERMINISTIC, EXPONENTIAL, GAMMA, LOGNORMAL

_FAMILIES = {"exponential": EXPONENTIAL, "deterministic": DETERMINISTIC, "gamma": GAMMA, "lognormal": LOGNORMAL}
_LEAST_SCV, _MOST_SCV = 1e-6, 100


class Service(NamedTuple):
    """The mean comes from the model's rates. `scv` is the squared coefficient of variation."""

    family: int
    scv: float


def parse_services(service: str | Sequence[str], nodes: int) -> list[Service]:
    """From one description for all nodes, or one for each: in a list, or between commas."""
    texts = list(service) if isinstance(service, list | tuple) else str(service).split(",")
    services = [_parse(str(text)) for text in texts]
    if len(services) not in (1, nodes):
        raise InputError(f"service has {len(services)} entries, but the model has {nodes} nodes. Give one, or {nodes}.")
    return services * (nodes // len(services))


def _parse(text: str) -> Service:
    name, colon, spread = (part.strip().lower() for part in text.partition(":"))
    if name not in _FAMILIES:
        raise InputError(f"There is no service distribution '{name}'. {suggest(name, _FAMILIES)}")
    family = _FAMILIES[name]
    if family in (EXPONENTIAL, DETERMINISTIC):
        if colon:
            raise InputError(f"The service '{text}' takes no number: its mean comes from the model. Write '{name}'.")
        return Service(family, float(family == EXPONENTIAL))
    try:
        if _LEAST_SCV <= (scv := parse_number(spread)) <= _MOST_SCV:
            return Service(family, scv)
    except ValueError:
        pass
    raise InputError(
        f"The service '{text}' needs its squared coefficient of variation (variance over squared mean), "
        f"from {_LEAST_SCV:g} to {_MOST_SCV}. Write it like {name}:0.5."
    )
