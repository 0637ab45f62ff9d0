"""Sets each printed number beside ours. A correction excuses only the very difference that it describes."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal
from typing import Literal, NamedTuple

import pandas as pd

from soqn import Arrivals
from soqn.optimizers import Result

from . import printed

Status = Literal["agrees", "corrected", "differs"]
_STATISTICS = {"rate": "rate", "scv": "squared CV of gaps", "lag1_correlation": "lag-1 correlation"}


class Check(NamedTuple):
    """`correction` is a key of `printed.CORRECTIONS`."""

    section: str
    item: str
    printed: str
    ours: str
    status: Status
    correction: int | None = None


def _check(section: str, item: str, text: object, ours: object, agrees: bool, excuse: int | None = None) -> Check:
    shown = section, item, str(text), f"{ours:.9g}" if isinstance(ours, float) else str(ours)
    if agrees:
        return Check(*shown, "agrees")
    return Check(*shown, "corrected", excuse) if excuse else Check(*shown, "differs")


def _shortens_to(value: float, text: str, rounding: str, decimals: int = 0) -> bool:
    """Whether the value rounds to the printed text. More `decimals` allow for trailing zeros that were dropped."""
    unit = Decimal(10) ** -max(decimals, len(text.partition(".")[2]))
    return Decimal(value).quantize(unit, rounding) == Decimal(text)


def _reads_as(value: float, text: str) -> bool:
    """The running text rounds some numbers and cuts others."""
    return _shortens_to(value, text, ROUND_HALF_UP) or _shortens_to(value, text, ROUND_DOWN)


def cell_name(measure: str, lower: int, upper: int) -> str:
    return f"{measure} at ({lower}, {upper})"


def compare_tables(second_band: pd.DataFrame) -> Iterator[Check]:
    """`second_band` has a row for each policy, and a column for each threshold and measure."""
    ours, cells = (frame.set_index(["lower_2", "upper_2"]) for frame in (second_band, printed.read_tables()))
    for table, (measure, decimals) in printed.TABLES.items():
        values = ours[measure].to_dict()
        for (lower, upper), text in zip(cells.index, cells[measure], strict=True):
            value, cell = values[lower, upper], (table, lower, upper)
            rounded = cell in printed.ROUNDED_CELLS and _shortens_to(value, text, ROUND_HALF_UP, decimals)
            shortened = cell in printed.SHORTENED_CELLS and _shortens_to(value, text, ROUND_DOWN)
            agrees, excuse = _shortens_to(value, text, ROUND_DOWN, decimals), 4 if rounded or shortened else None
            yield _check(f"Table {table}", cell_name(measure, lower, upper), text, value, agrees, excuse)


def compare_arrivals(arrivals: Arrivals) -> Iterator[Check]:
    rate = arrivals.rate
    yield _check("Arrivals", "rate, whole flow", printed.ARRIVAL_RATE, rate, _reads_as(rate, printed.ARRIVAL_RATE))
    flows = [arrivals.statistics(node) for node in (None, 1, 2, 3)]
    for key, texts in printed.ARRIVAL_TYPES.items():
        for node, text in enumerate(texts, start=1):
            value = getattr(flows[node], key)
            shifted = 2 if key != "rate" and _reads_as(getattr(flows[node - 1], key), text) else None
            yield _check("Arrivals", f"{_STATISTICS[key]}, type {node}", text, value, _reads_as(value, text), shifted)


def compare_optima(results: Mapping[str, Result]) -> Iterator[Check]:
    """An optimum counts only if it is proved."""
    for name, (thresholds, text) in printed.OPTIMA.items():
        found, value, proved = results[name].thresholds, results[name].value, results[name].proved
        excuse = 1 if proved and name == "no hysteresis" and found == printed.CORRECT_WITHOUT_HYSTERESIS else None
        ours = found if proved else f"{found}, not proved"
        yield _check("Optima", f"best thresholds, {name}", thresholds, ours, proved and found == thresholds, excuse)
        yield _check("Optima", f"best revenue, {name}", text, value, _reads_as(value, text))


def compare_second_band(second_band: pd.DataFrame) -> Iterator[Check]:
    section, count = "First band fixed", len(second_band)
    excuse = 3 if count == printed.CORRECT_SECOND_BAND_POLICIES else None
    agrees = count == printed.SECOND_BAND_POLICIES
    yield _check(section, "policies, first band fixed", printed.SECOND_BAND_POLICIES, count, agrees, excuse)
    losses = second_band.set_index(["lower_1", "upper_1", "lower_2", "upper_2"])["p_loss"].to_dict()
    for end, pick in (("least", min), ("most", max)):
        thresholds, text = printed.LOSS_EXTREMES[end]
        found = pick(losses, key=losses.__getitem__)
        yield _check(section, f"thresholds of the {end} p_loss", thresholds, found, found == thresholds)
        yield _check(section, f"the {end} p_loss", text, losses[found], _reads_as(losses[found], text))
