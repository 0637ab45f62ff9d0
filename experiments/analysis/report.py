"""A comparison as files: its tables as CSV, and one HTML page that needs nothing else."""

import base64
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

import soqn
from soqn.files.spreadsheets import csv_of

from ..plots import style
from . import wording
from .figures import Figures
from .tables import Tables, rows_of
from .verdict import verdict_on

REPORT = "report.html"
_TABLES = ("problems", "searchers", "summary", "tests", "runs", "trials")
FILES = (*(f"{name}.csv" for name in _TABLES), REPORT)


class _Part(NamedTuple):
    anchor: str
    name: str
    section: wording.Section
    images: dict[str, str]  # by description
    tests: wording.Section


def files_of(tables: Tables) -> dict[str, bytes]:
    texts = {f"{name}.csv": csv_of(getattr(tables, name)) for name in _TABLES} | {REPORT: html_of(tables)}
    return {name: text.encode(errors="replace") for name, text in texts.items()}


def html_of(tables: Tables) -> str:
    figures, names = Figures(tables), list(tables.problems["problem"])
    parts = []
    if len(names) > 1:
        images = {"Runtime distribution (ECDF) over all problems": _image(figures.runtimes(names))}
        tests = wording.tests_section(tables.overall_tests)
        parts.append(_Part("overall", "All problems", wording.overall_section(tables), images, tests))
    for number, problem in enumerate(tables.problems.to_dict("records"), start=1):
        name = problem["problem"]
        images = {
            "Convergence curves": _image(figures.convergence(name)),
            "Runtime distribution (ECDF)": _image(figures.runtimes([name])),
        }
        tests = wording.tests_section(rows_of(tables.tests, name))
        parts.append(_Part(f"problem-{number}", name, wording.problem_section(tables, problem), images, tests))
    template = Path(__file__).with_name(REPORT).read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        comparison=tables,
        verdict=verdict_on(tables),
        setting=wording.setting(tables),
        colors=figures.colors,
        parts=parts,
        searchers=tables.searchers.to_dict("records"),
        failures=tables.runs[tables.runs["error"].notna()].to_dict("records"),
        version=soqn.__version__,
    )


def _image(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(style.figure_bytes(figure, '.svg')).decode()}"
