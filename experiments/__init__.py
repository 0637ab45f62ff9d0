"""Tracking, campaigns, studies and plots. Each name loads its libraries when it is first used."""

import importlib as _importlib
import typing as _typing

_LAZY: dict[str, str] = {
    "Campaign": ".campaigns.campaign",
    "Comparison": ".analysis.comparison",
    "Frontier": ".studies.frontier",
    "PoolPlan": ".pool.result",
    "plan": ".pool.planning",
    "Problem": ".campaigns.problem",
    "Reproduction": ".paper.reproduction",
    "Surface": ".studies.surface",
    "Sweep": ".studies.sweep_result",
    "Tracker": ".tracking.tracker",
    "frontier": ".studies.frontier",
    "load_experiment": ".tracking.loading",
    "load_trials": ".tracking.loading",
    "plot_convergence": ".plots.search",
    "plot_policy": ".plots.search",
    "plot_waits": ".plots.waits",
    "reproduce": ".paper.reproduction",
    "save_figure": ".plots.style",
    "suite": ".campaigns.problem",
    "surface": ".studies.surface",
    "sweep": ".studies.sweep",
}
if _typing.TYPE_CHECKING:
    from .analysis.comparison import Comparison
    from .campaigns.campaign import Campaign
    from .campaigns.problem import Problem, suite
    from .paper.reproduction import Reproduction, reproduce
    from .plots.search import plot_convergence, plot_policy
    from .plots.style import save_figure
    from .plots.waits import plot_waits
    from .pool.planning import plan
    from .pool.result import PoolPlan
    from .studies.frontier import Frontier, frontier
    from .studies.surface import Surface, surface
    from .studies.sweep import sweep
    from .studies.sweep_result import Sweep
    from .tracking.loading import load_experiment, load_trials
    from .tracking.tracker import Tracker
else:

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module 'soqn.experiments' has no attribute {name!r}")
        return getattr(_importlib.import_module(_LAZY[name], __name__), name)

    def __dir__():
        return __all__


__all__: list[str] = [
    "Campaign",
    "Comparison",
    "Frontier",
    "PoolPlan",
    "Problem",
    "Reproduction",
    "Surface",
    "Sweep",
    "Tracker",
    "frontier",
    "load_experiment",
    "load_trials",
    "plan",
    "plot_convergence",
    "plot_policy",
    "plot_waits",
    "reproduce",
    "save_figure",
    "suite",
    "surface",
    "sweep",
]
