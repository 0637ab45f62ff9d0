"""The comparison as one HTML page, which needs no other file and runs no script."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from soqn.measures.catalogue import meaning_of

from ..pages import render_page
from . import printed
from .comparison import Check, cell_name


def page_of(
    summary: str, checks: Sequence[Check], flows: pd.DataFrame, policy: bytes, figures: Mapping[int, bytes]
) -> str:
    """`policy` and `figures` are PNG files."""
    by_item, cells = {check.item: check for check in checks}, printed.read_tables()
    columns, rows = (sorted(set(cells[name])) for name in ("lower_2", "upper_2"))
    tables = {
        number: (measure, {y: [by_item.get(cell_name(measure, x, y)) for x in columns] for y in rows})
        for number, (measure, _) in printed.TABLES.items()
    }
    return render_page(
        Path(__file__).with_name("page.html"),
        meaning=meaning_of,
        summary=summary,
        checks=checks,
        flows=flows.to_dict("records"),
        columns=columns,
        tables=tables,
        policy=policy,
        figures=figures,
        printed=printed,
    )
