"""The table of trials. `Result.to_frame`, a run's trials.csv and a campaign's table all take their rows from here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from soqn.policy import threshold_names

if TYPE_CHECKING:
    import pandas as pd

    from .results import Trial

SCORES = ("value", "best_value", "miss", "origin")


def named_policy(trial: Trial) -> dict[str, int]:
    """The policy by name, such as {"lower_1": 2, "upper_1": 5}, after any regimes chosen."""
    chosen = [f"regime_{place + 1}" for place in range(len(trial.regimes or ()))]
    return dict(zip([*chosen, *threshold_names(len(trial.thresholds) // 2 + 1)], trial.policy, strict=True))


def trial_row(trial: Trial, measures: Mapping[str, Any] | None = None, *, joined: bool = False) -> dict[str, Any]:
    """The step, a design's parameters, the policy, the scores and the measures.

    With `joined`, the policy is one text, so that the trials of different problems fit one table.
    A parameter such as `arrival_rate` keeps its name, and a later column of that name gets a suffix.
    """
    row: dict[str, Any] = {"step": trial.number, **trial.parameters}
    policy = {"policy": " ".join(map(str, trial.policy))} if joined else named_policy(trial)
    scores = {name: getattr(trial, name) for name in (*SCORES, *["fault"] * bool(trial.parameters))}
    for cells, suffix in ((policy, "_policy"), (scores, ""), (measures or {}, "_measure")):
        row |= {name + suffix if name in row else name: cell for name, cell in cells.items()}
    return row


def merged_columns(rows: Iterable[Iterable[str]]) -> list[str]:
    """All columns of rows that differ, as those of designs do. A new one goes behind the one before it in its row."""
    columns: list[str] = []
    for names in dict.fromkeys(map(tuple, rows)):
        place = 0
        for name in names:
            if name not in columns:
                columns.insert(place, name)
            place = columns.index(name) + 1
    return columns


def trial_frame(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> pd.DataFrame:
    import pandas as pd

    return with_whole_policies(pd.DataFrame(rows, columns=list(columns or merged_columns(rows))))


def with_whole_policies(frame: pd.DataFrame) -> pd.DataFrame:
    """Thresholds stay whole numbers where some trials lack them."""
    gapped = [name for name in frame.columns if is_policy_column(name) and frame[name].isna().any()]
    return frame.astype(dict.fromkeys(gapped, "Int64")) if gapped else frame


def is_policy_column(name: str) -> bool:
    return bool(re.fullmatch(r"(lower|upper|regime)_\d+(_policy)?", name))
