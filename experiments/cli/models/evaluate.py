"""`soqn evaluate`"""

from pathlib import Path

import soqn
from soqn.measures import table_of
from soqn.objective import chosen_model
from soqn.policy import describe_policy

from .. import options
from ..output import note, say, say_json, say_table


def evaluate(
    model: options.ModelArgument,
    thresholds: options.Thresholds = "",
    regimes: options.Regimes = None,
    overlap: options.Overlap = False,
    method: options.Method = "auto",
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Solve one policy exactly, and show all its measures."""
    network, policy = soqn.load(model), options.parse_thresholds(thresholds)
    chosen = options.parse_regimes(regimes)
    check_plots(plot)
    measures = soqn.evaluate(chosen_model(network, chosen), policy, overlap=overlap, method=method)
    write_plots(plot, network, policy, measures, chosen)
    if json:
        say_json(measures.to_dict())
        return
    say(*describe_policy(network, policy, chosen), "")
    say_table(["measure", "value", "meaning"], table_of(measures))
    say("", f"{measures.states:,} states, {measures.method} method, residual {measures.residual:.1e}.")
    say_unresolved(measures, [name for name in measures.to_entries() if not name.startswith("p_users")])


def check_plots(files: list[Path] | None) -> None:
    for file in files or ():
        from ...plots.style import check_figure_file

        check_figure_file(file)


def write_plots(
    files: list[Path] | None,
    model: soqn.Model,
    thresholds: tuple[int, ...],
    measures: soqn.Measures,
    regimes: tuple[int, ...] | None = None,
) -> None:
    for file in files or ():
        from ...plots.search import plot_policy
        from ...plots.style import save_figure

        save_figure(plot_policy(model, thresholds, regimes=regimes, measures=measures), file)
        note(f"Wrote {file}.")


def say_unresolved(measures: soqn.Measures, shown: list[str]) -> None:
    names = [name for name in measures.unresolved if name in shown]
    if names:
        remedy = "They lie below 1e-240." if measures.method == "direct" else "To get them: --method direct"
        say(f"Too small for this solve to give six digits: {', '.join(names)}. {remedy}")
