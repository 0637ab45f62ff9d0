"""`soqn evaluate`"""

import soqn
from soqn.measures import table_of
from soqn.policy import describe_policy

from . import options
from .output import say, say_json, say_table


def evaluate(
    model: options.ModelArgument,
    thresholds: options.Thresholds = "",
    overlap: options.Overlap = False,
    method: options.Method = "auto",
    json: options.Json = False,
) -> None:
    """Solve one policy exactly, and show all its measures."""
    network, policy = soqn.load(model), options.parse_thresholds(thresholds)
    measures = soqn.evaluate(network, policy, overlap=overlap, method=method)
    if json:
        say_json(measures.to_dict())
        return
    say(*describe_policy(network, policy), "")
    say_table(["measure", "value", "meaning"], table_of(measures))
    say("", f"{measures.states:,} states, {measures.method} method, residual {measures.residual:.1e}.")
    say_unresolved(measures)


def say_unresolved(measures: soqn.Measures) -> None:
    """Of the measures that the text shows, which leaves out p_users."""
    names = [name for name in measures.unresolved if not name.startswith("p_users")]
    if names:
        remedy = "They lie below 1e-240." if measures.method == "direct" else "To get them: --method direct"
        say(f"Too small for this solve to give six digits: {', '.join(names)}. {remedy}")
