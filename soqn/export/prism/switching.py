"""How a move orders a switch, and how the ticks of a delay make it take effect."""

from collections.abc import Iterator

from ...model.network import Model
from .text import number, total


def delayed_bands(model: Model) -> range:
    """Band b, between the regimes b and b + 1, has a variable that counts the ticks until its order takes effect."""
    return range(1, model.regimes if model.has_delays else 1)


def bands_due(model: Model) -> str:
    return total([f"(ticks{band}=1 ? 1 : 0)" for band in delayed_bands(model)])


def clocks(model: Model) -> Iterator[tuple[str, str, str]]:
    """For each direction that has a delay: when a switch is under way, its sign, and the rate of its ticks."""
    switching = model.switching
    for relation, sign, delay in ((">", "+", switching.up_delay), ("<", "-", switching.down_delay)):
        if model.has_delays and delay:
            yield f"ordered{relation}regime", sign, number(switching.stages / delay)


def switches_at_once(model: Model, way: str) -> str:
    """When a move that orders a switch "up" or "down" changes the regime in effect with it."""
    if not model.has_delays:
        return way
    delay = model.switching.up_delay if way == "up" else model.switching.down_delay
    return "false" if delay else f"({way} & ordered=regime)"


def after_order(model: Model, way: str) -> dict[str, str]:
    """The next values of the variables, after a move that may cross a threshold "up" or "down"."""
    sign, onward, delay = (
        ("+", ">=", model.switching.up_delay) if way == "up" else ("-", "<=", model.switching.down_delay)
    )
    after = {"regime": f"{switches_at_once(model, way)} ? regime{sign}1 : regime"}
    if model.has_delays:
        after["ordered"] = f"{way} ? ordered{sign}1 : ordered"
    for band in delayed_bands(model):  # crossing a band back calls its switch off
        ticks = f"(ordered{onward}regime ? {model.switching.stages} : 0)" if delay else "0"
        after[f"ticks{band}"] = f"{way} & ordered={band + (way == 'down')} ? {ticks} : ticks{band}"
    return after


def after_tick(model: Model, sign: str) -> dict[str, str]:
    """The next values of the variables, after a tick of the clock with this sign."""
    countdown = {f"ticks{band}": f"max(ticks{band}-1, 0)" for band in delayed_bands(model)}
    return {"regime": f"regime{sign}{bands_due(model)}"} | countdown
