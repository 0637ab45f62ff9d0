"""A comparison as files: its tables as CSV, and one HTML page that needs nothing else."""

import base64
import re
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import soqn

from ..plots import style
from . import curves, figures, wording
from .comparison import Comparison, scales_of

REPORT = "report.html"
_TABLES = ("problems", "searchers", "summary", "tests", "runs", "trials")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def files_of(comparison: Comparison) -> dict[str, bytes]:
    texts = {f"{name}.csv": csv_of(getattr(comparison, name)) for name in _TABLES} | {REPORT: html_of(comparison)}
    return {name: text.encode(errors="replace") for name, text in texts.items()}


def csv_of(table: pd.DataFrame) -> str:
    """At full precision. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(**{column: texts[column].map(_as_text) for column in texts.columns}).to_csv(index=False)


def html_of(comparison: Comparison) -> str:
    steps, searchers = curves.steps_of(comparison), list(comparison.searchers["searcher"])
    regrets = curves.regrets(comparison, steps)
    shares, scales = curves.shares_reached(comparison, regrets), scales_of(comparison.problems)
    parts = []
    for problem in comparison.problems.to_dict("records"):
        name = problem["problem"]
        own = [[by_label[name, searcher] for searcher in searchers] for by_label in (regrets, shares)]
        figure = figures.problem_figure(steps, own[0], own[1], comparison.target * scales[name])
        section = wording.problem_section(comparison, problem)
        parts.append((section, _image(figure), wording.tests_section(comparison, name)))
    overall = None
    if len(parts) > 1:
        means = [np.mean([shares[name, searcher] for name in scales.index], axis=0) for searcher in searchers]
        overall = wording.overall_section(comparison), _image(figures.overall_figure(steps, means))
    template = Path(__file__).with_name(REPORT).read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        comparison=comparison,
        setting=wording.setting(comparison),
        colors=dict(zip(searchers, style.colors(len(searchers)), strict=True)),
        overall=overall,
        parts=parts,
        searchers=comparison.searchers.to_dict("records"),
        failures=comparison.runs[comparison.runs["error"].notna()].to_dict("records"),
        version=soqn.__version__,
    )


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _image(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(style.figure_bytes(figure, '.svg')).decode()}"
