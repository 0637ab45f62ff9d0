"""A run's description: the answer in words, as Markdown. It is the first thing on the run's page."""

import html
import re

from soqn.objective import models_of
from soqn.optimizers import PosedProblem, Result, Trial, describe_recheck, describe_setting
from soqn.simulation.access import describe_rules

DESCRIPTION = "mlflow.note.content"
UNFINISHED = "The search had not ended when this was written."
_LAST_TRIED = "The metrics `best.*` hold the answer. `value`, `lower_1` and the like show the last trial."


def describe(problem: PosedProblem, best: Trial, *remarks: str) -> str:
    """The description that MLflow shows for a run: the best policy so far, and its rules.

    For a design, `problem` must be that of `best`. A problem without a model leaves the rules out.
    """
    title = "Best" if best.feasible else "No policy found meets the requirements. Nearest"
    design = f" design {describe_setting(best.parameters)}, and" if best.parameters else ""
    regimes = f" regimes {', '.join(map(str, best.regimes))}, and" if best.regimes else ""
    thresholds = ", ".join(map(str, best.thresholds)) or "(none)"
    headline = f"{title}{design}{regimes} thresholds {thresholds}, with {problem.name} {best.value:.6g}."
    facts, rules = list(remarks), []
    if problem.model:
        rules = describe_rules(problem.objective, best.thresholds, best.regimes)
        if len(models_of(problem.objective)) > 1:
            facts.append(f"The value is {problem.objective.scenarios}.")
        if problem.is_simulated:
            facts.append("All values are estimates from a simulation.")
    if problem.requirements:
        facts.append(f"Required: {', '.join(map(str, problem.requirements))}.")
    parts = [f"**{as_text(headline)}** {as_text(' '.join(facts))}", as_text(" ".join(rules)), _LAST_TRIED]
    return "\n\n".join(filter(None, parts))


def describe_campaign(headline: str, reasons: list[str], setting: str, report: str) -> str:
    """The description of a campaign's parent run. The pointer comes early, since MLflow cuts a long text off."""
    pointer = f"The full report is `{report}`, under Artifacts."
    parts = [f"**{as_text(headline)}** {pointer}", as_text(" ".join(reasons)), as_text(setting)]
    return "\n\n".join(filter(None, parts))


def certainty(result: Result) -> str:
    among = "designs and their policies" if result.design else "policies"
    if result.proved:
        return f"Proved the best of all {among}." if result.feasible else f"Proved that none of the {among} does."
    words = unproved(result.evaluations, result.stop_reason)
    if result.recheck:
        return " ".join([words, *describe_recheck(result.recheck, result.problem)])
    if result.best_search and result.best_search.proved and result.feasible:
        return f"{words} For this design, the thresholds are proved best."
    return words


def unproved(trials: int, stop_reason: str) -> str:
    return f"Not proved: the search stopped after {trials:,} trial{'s' * (trials != 1)} ({stop_reason})."


def as_text(text: str) -> str:
    """Names from users must not turn into links, pictures or markup. An underscore inside a word is harmless."""
    line = html.escape(" ".join(text.split()), quote=False)
    markup = r"[\\`*\[\]~|@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\."
    return re.sub(markup, lambda found: f"&#{ord(found[0])};", line)
