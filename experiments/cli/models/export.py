"""`soqn export`"""

from pathlib import Path
from typing import Annotated

import typer

import soqn
from soqn.chain.fit import require_fit
from soqn.chain.tables import tables_of
from soqn.model.cut import cut_in_words
from soqn.objective import chosen_model

from .. import options
from ..output import say, say_json


def export(
    model: options.ModelArgument,
    out: Annotated[Path, typer.Option(help="The file to write.")],
    thresholds: options.Thresholds = "",
    regimes: options.Regimes = None,
    format: Annotated[
        str | None,
        typer.Option(help="prism, or mtx: the generator, with its states beside it. Default: by the file's ending."),
    ] = None,
    no_revenue: Annotated[
        bool, typer.Option("--no-revenue", help="For PRISM before 4.10, which allows no negative reward.")
    ] = False,
    overlap: options.Overlap = False,
    json: options.Json = False,
) -> None:
    """Write a model and a policy for other tools: PRISM and Storm, or Matrix Market."""
    whole, chosen, policy = soqn.load(model), options.parse_regimes(regimes), options.parse_thresholds(thresholds)
    network = chosen_model(whole, chosen)
    if (format or out.suffix.lower().lstrip(".")) == "mtx":  # before the slow imports. PRISM's text has no limit
        require_fit(tables_of(network))
    options.note_idle_policy_options(whole, chosen, policy, overlap)
    chain = soqn.Chain(network, policy, overlap=overlap)
    files = [str(path) for path in chain.export(out, format, revenue=not no_revenue)]
    if json:
        say_json({"files": files} | ({"cut": chain.cut} if chain.cut else {}))
    else:
        say(f"Wrote {' and '.join(files)}{f', with {cut_in_words(chain.cut)}' * bool(chain.cut)}.")
