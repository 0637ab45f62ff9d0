"""`soqn optimize`"""

from typing import Annotated, Any

import typer

import soqn
from soqn import optimizers
from soqn.objective import warn_if_nothing_is_priced

from .. import options
from ..exits import finish
from ..logs.log_options import first_flag, simulation_settings, with_simulation_options
from ..models.evaluate import write_policy_plots
from ..output import note, say_json
from ..plot_files import check_plots
from ..progress import SearchProgress
from . import verdict


@with_simulation_options
def optimize(
    model: options.ModelArgument,
    simulation: dict[str, Any],
    maximize: options.Maximize = None,
    minimize: options.Minimize = None,
    require: options.Require = None,
    method: options.Method = "auto",
    simulate: Annotated[bool, typer.Option("--simulate", help="Judge policies by simulation, not exactly.")] = False,
    fix: options.Fix = None,
    no_hysteresis: options.NoHysteresis = False,
    overlap: options.Overlap = False,
    choose: options.Choose = None,
    searcher: options.Searcher = None,
    budget: options.Budget = None,
    seed: options.Seed = 0,
    prove: options.Prove = False,
    tolerance: options.Tolerance = None,
    timeout: options.Timeout = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    plot: options.Plot = None,
    experiment: Annotated[str | None, typer.Option(help="The MLflow experiment. Default: soqn.")] = None,
    no_track: options.NoTrack = False,
    json: options.Json = False,
) -> None:
    """Search for the best thresholds, and log every policy tried to MLflow."""
    network = soqn.load(model)
    goal: dict[str, Any] = {"maximize": maximize, "minimize": minimize, "require": require or ()}
    if simulation and not simulate:
        raise soqn.InputError(f"{first_flag(simulation)} is about simulation. Add --simulate, or leave it out.")
    if simulate and (prove or plot or method != "auto"):
        raise soqn.InputError("--prove, --plot and --method need the exact model. Leave out these, or --simulate.")
    objective = (
        soqn.SimulatedObjective(network, seed=seed, **goal, **simulation_settings(simulation))
        if simulate
        else soqn.Objective(network, method=method, **goal)
    )
    space = options.space_from(network, fix, no_hysteresis, overlap, choose)
    check_plots(plot)
    if no_track and experiment is not None:
        raise soqn.InputError("--experiment names where to log, and --no-track logs nothing. Leave one out.")
    warn_if_nothing_is_priced([objective])

    trackers = []
    if not no_track:
        from ...tracking.tracker import DEFAULT_EXPERIMENT, Tracker

        trackers.append(Tracker(DEFAULT_EXPERIMENT if experiment is None else experiment))
    result = optimizers.optimize(
        objective,
        space,
        searcher=searcher,
        budget=budget,
        seed=seed,
        prove=prove,
        tolerance=tolerance,
        timeout=timeout,
        workers=workers,
        cluster=cluster,
        callbacks=[*trackers, SearchProgress()],
    )
    if json:
        say_json(result.to_dict())
    else:
        is_delayed = bool(simulation.get("delay") or simulation.get("down_delay"))
        verdict.say_result(network, result, trackers[0].how_to_open if trackers else None, is_delayed)
    if result.presses_ordering:
        note(f"Two bands touch, so {verdict.overlap_hint(result.proved)}")
    write_policy_plots(plot, network, result.thresholds, result.measures, result.regimes)
    finish(result.stop_reason == "interrupted", result.feasible)
