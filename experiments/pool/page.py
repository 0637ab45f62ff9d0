"""A plan as one HTML page, which needs no other file and runs no script."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..pages import render_page
from . import wording
from .figures import plot_bill_against_target, plot_over_time
from .scalers import Ladder

if TYPE_CHECKING:
    from .result import PoolPlan


def page_of(plan: "PoolPlan", manifests: Mapping[str, str]) -> str:
    scalers = [candidate._scaler for candidate in plan.candidates.values()]
    ladder = next((scaler for scaler in scalers if isinstance(scaler, Ladder)), None)
    return render_page(
        Path(__file__).with_name("page.html"),
        plan=plan,
        source=plan._log.source,
        rows=wording.rows(plan.candidates),
        over_time=plot_over_time(plan),
        trade_off=plot_bill_against_target(plan),
        bands=list(zip(ladder.counts, ladder.thresholds[::2], ladder.thresholds[1::2], strict=False)) if ladder else [],
        manifests=manifests,
    )
