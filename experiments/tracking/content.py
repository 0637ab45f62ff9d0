"""What a run says about a search."""

import dataclasses
import json
import math
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

import soqn
from soqn.model.storage import model_text
from soqn.optimizers import Plan, PosedProblem, Result, Trial, describe_setting, name_of, named_policy

from .journal import JournalWriter

_DPI = 200
_LIBRARIES = ("numpy", "scipy", "numba", "optuna", "nevergrad", "scikit-optimize", "scikit-learn", "mlflow")


@cache
def version_tags() -> Mapping[str, str]:
    tags = {"version.soqn": soqn.__version__, "version.python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            tags[f"version.{library}"] = version(library)
    return tags


def as_params(values: Mapping[str, object]) -> dict[str, str]:
    """MLflow keeps text. What is None is left out."""
    return {str(key): str(value) for key, value in values.items() if value is not None}


def params_of(plan: Plan) -> dict[str, str]:
    problem, space, model = plan.problem, plan.problem.space, plan.problem.model
    params = as_params(
        {
            "model": model and model.name,
            "nodes": model and model.nodes,
            "capacity": model.capacity if model else space.capacity,
            "regimes": space.regimes,
            "objective": problem.name,
            "direction": problem.direction,
            "require": ", ".join(map(str, problem.requirements)) or None,
            "method": getattr(problem.objective, "method", None) if model else None,
            "fix": ", ".join(f"{name}={value}" for name, value in space.fix.items()) or None,
            "hysteresis": space.hysteresis,
            "overlap": space.overlap,
            "choose": space.regimes if space.menu else None,
            "policies": space.size,
            "searcher": name_of(plan.searcher),
            **{f"searcher.{name}": value for name, value in options_of(plan.searcher)},
            **{name: getattr(plan, name) for name in ("budget", "seed", "prove", "tolerance", "timeout")},
        }
    )
    if plan.design is None:
        return params
    sizes = ("nodes", "capacity", "regimes", "policies")  # these are only the first design's
    ranges = {f"design.{name}": values for name, values in plan.design.describe().items()}
    return {key: value for key, value in params.items() if key not in sizes} | ranges


def begin_search(journal: JournalWriter, problem: PosedProblem) -> None:
    if problem.model:
        journal.file("model.toml", model_text(problem.model))
    journal.file("trials.csv", ",".join(["step", *problem.space.names, "value", "best_value", "miss", "origin"]) + "\n")


def log_trial(journal: JournalWriter, problem: PosedProblem, trial: Trial, time: int | None = None) -> None:
    values = dict(zip(problem.space.names, trial.policy, strict=True))
    row = {**values, "value": float(trial.value), "best_value": float(trial.best_value)}
    journal.metrics(row | {"miss": float(trial.miss)} if problem.requirements else row, trial.number, time)
    journal.file("trials.csv", ",".join(map(str, [trial.number, *row.values(), trial.miss, trial.origin])) + "\n")


def log_design(journal: JournalWriter, trial: Trial) -> None:
    """One design with its best policy. One that can't be used gets no value, as MLflow can't store infinity."""
    import pandas as pd

    from ..analysis.report import csv_of

    scores = {key: float(getattr(trial, key)) for key in ("value", "best_value", "miss")}
    finite = {key: value for key, value in scores.items() if math.isfinite(value)}
    usable = {"usable": float(trial.fault is None)}
    journal.metrics(_numbers_of(trial, "design") | named_policy(trial) | finite | usable, trial.number)
    policy = {key: " ".join(map(str, getattr(trial, key) or ())) for key in ("regimes", "thresholds")}
    parameters = {f"design.{name}": value for name, value in trial.parameters.items()}
    row = {"step": trial.number} | parameters | policy | scores | {"origin": trial.origin, "fault": trial.fault or ""}
    text = csv_of(pd.DataFrame([row]))
    journal.file("trials.csv", text.partition("\n")[2] if trial.number else text)


def log_best_design(journal: JournalWriter, result: Result) -> None:
    journal.tags({"parameters": describe_setting(result.parameters)})
    journal.metrics(_numbers_of(result.best, "best_design"))
    journal.file("model.toml", model_text(result.problem.objective.model))


def _numbers_of(trial: Trial, prefix: str) -> dict[str, float]:
    return {f"{prefix}.{name}": float(value) for name, value in trial.parameters.items() if not isinstance(value, str)}


def outcome_tags(best: Trial, stop_reason: str) -> dict[str, str]:
    tags = {"thresholds": ",".join(map(str, best.thresholds)), "stop_reason": stop_reason}
    if best.regimes:
        tags["regimes"] = ",".join(map(str, best.regimes))
    return tags | {"feasible": json.dumps(best.feasible)}


def pictures_of(result: Result) -> Iterator[tuple[str, bytes]]:
    from ..plots.search import plot_convergence, plot_policy
    from ..plots.style import figure_bytes

    yield "convergence.png", figure_bytes(plot_convergence(result), ".png", _DPI)
    if result.problem.model and isinstance(result.measures, soqn.Measures):  # a simulation gives no distribution
        policy = plot_policy(result.problem.model, result.thresholds, regimes=result.regimes, measures=result.measures)
        yield "policy.png", figure_bytes(policy, ".png", _DPI)


def options_of(searcher: object) -> Iterator[tuple[str, object]]:
    if dataclasses.is_dataclass(searcher):
        options = {field.name: getattr(searcher, field.name) for field in dataclasses.fields(searcher)}
    else:
        options = getattr(searcher, "__dict__", {})
    return ((name, value) for name, value in options.items() if not name.startswith("_"))
