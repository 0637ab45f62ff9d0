"""The shape of service times, such as "erlang:3". Each is Coxian: stages in a row, with a way out after each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from .schema import Array, Schema, parse_number, require_shape, require_shares, validate

MOST_STAGES = 1000
FAMILIES = ("exponential", "erlang", "coxian")


class ServiceShape(NamedTuple):
    """The rate of each stage, and for all but the last the chance to go on to the next."""

    rates: tuple[float, ...]
    onward: tuple[float, ...]


WrittenService = str | ServiceShape  # as it was written: a name, or stages that are not yet scaled


class _StagesSchema(Schema):
    rates: Array
    onward: Array | None = None


def parse_services(given: Any, nodes: int) -> tuple[WrittenService, ...]:
    """The service of each node, from one for all of them or from a list."""
    if isinstance(given, ServiceShape) or not isinstance(given, list | tuple | np.ndarray):
        return (parse_service(given),) * nodes
    if len(given) != nodes:
        raise InputError(
            f"service has {len(given)} entries, but the model has {nodes} nodes. "
            "Give one for each node, or a single shape without brackets."
        )
    return tuple(parse_service(entry, f"service[{node}]") for node, entry in enumerate(given, start=1))


def parse_service(given: Any, key: str = "service") -> WrittenService:
    """One service, checked and in its usual spelling. Errors call it `key`."""
    if isinstance(given, ServiceShape):
        given = {"rates": given.rates, "onward": given.onward or None}
    if isinstance(given, Mapping):
        return _parse_stages(given, key)
    if not isinstance(given, str):
        raise InputError(
            f'{key} is {given!r:.40}, but must be a shape: "exponential", "erlang:3", "coxian:2.5", or a table with '
            "rates and onward. The speed of service belongs in service_rates."
        )
    return _parse_name(str(given), key)


def shape_of(service: WrittenService) -> ServiceShape:
    """The stages of a service, scaled so that its mean is 1."""
    if isinstance(service, ServiceShape):
        mean = float((np.cumprod([1, *service.onward]) / service.rates).sum())
        return ServiceShape(tuple(rate * mean for rate in service.rates), service.onward)
    family, _, number = service.partition(":")
    if family == "coxian":
        return ServiceShape((2.0, 1 / float(number)), (0.5 / float(number),))
    stages = int(number or 1)
    return ServiceShape((float(stages),) * stages, (1.0,) * (stages - 1))


def as_written(services: tuple[WrittenService, ...]) -> Any:
    """The value of the key `service` in a model file."""
    plain = [
        service if isinstance(service, str) else {"rates": list(service.rates), "onward": list(service.onward)}
        for service in services
    ]
    return plain[0] if len(set(services)) == 1 else plain


def service_in_words(service: WrittenService) -> str:
    return service if isinstance(service, str) else f"Coxian with {len(service.rates)} stages"


def _parse_name(text: str, key: str) -> str:
    family, colon, rest = (part.strip().lower() for part in text.partition(":"))
    problem = f"{key} is {text!r:.40}"
    if family in ("deterministic", "gamma", "lognormal"):
        raise InputError(f"{problem}, which only soqn simulate --service takes. Here, write erlang:3 or coxian:2.5.")
    if family not in FAMILIES:
        raise InputError(f"{problem}, which is no shape of service times. {suggest(family, FAMILIES)}")
    if family == "exponential":
        if colon:
            raise InputError(f"{problem}, which takes no number: its mean comes from service_rates. Write '{family}'.")
        return family
    try:
        number = parse_number(rest)
    except ValueError:
        number = 0.0
    if family == "coxian":
        if number < 0.5:
            raise InputError(
                f"{problem}, but needs a squared coefficient of variation of 0.5 or more, as in coxian:2.5. "
                "For less variation, write erlang:3."
            )
        return f"coxian:{number!r}".removesuffix(".0")
    if not (number.is_integer() and 1 <= number <= MOST_STAGES):
        raise InputError(f"{problem}, but needs a whole number of stages from 1 to {MOST_STAGES:,}, as in erlang:3.")
    return f"erlang:{int(number)}" if number > 1 else "exponential"


def _parse_stages(table: Mapping[str, Any], key: str) -> WrittenService:
    given = validate(_StagesSchema, table, key, f"{key}.")
    rates, onward = np.atleast_1d(given.rates), np.zeros(0) if given.onward is None else np.atleast_1d(given.onward)
    require_shape(f"{key}.rates", rates, [rates.shape[-1:]], "a rate for each stage")
    if len(rates) > MOST_STAGES:
        raise InputError(f"{key}.rates has {len(rates):,} stages, and the limit is {MOST_STAGES:,}. Use fewer.")
    if (rates <= 0).any():
        raise InputError(f"{key}.rates holds {rates.min():g}. Give each stage a rate above 0.")
    if onward.shape != (len(rates) - 1,):
        raise InputError(
            f"{key}.onward has {onward.size} entries, but must be a list of {len(rates) - 1}: "
            "for each stage but the last, the chance to go on to the next."
        )
    require_shares(f"{key}.onward", onward)
    reached = [*onward, 0].index(0) + 1
    if reached == 1:
        return "exponential"
    return ServiceShape(tuple(rates[:reached].tolist()), tuple(onward[: reached - 1].tolist()))
