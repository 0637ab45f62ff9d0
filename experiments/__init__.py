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
    from .analysis.comparison import Comparison as Comparison
    from .campaigns.campaign import Campaign as Campaign
    from .campaigns.problem import Problem as Problem
    from .campaigns.problem import suite as suite
    from .paper.reproduction import Reproduction as Reproduction
    from .paper.reproduction import reproduce as reproduce
    from .plots.search import plot_convergence as plot_convergence
    from .plots.search import plot_policy as plot_policy
    from .plots.style import save_figure as save_figure
    from .plots.waits import plot_waits as plot_waits
    from .pool.planning import plan as plan
    from .pool.result import PoolPlan as PoolPlan
    from .studies.frontier import Frontier as Frontier
    from .studies.frontier import frontier as frontier
    from .studies.surface import Surface as Surface
    from .studies.surface import surface as surface
    from .studies.sweep import sweep as sweep
    from .studies.sweep_result import Sweep as Sweep
    from .tracking.loading import load_experiment as load_experiment
    from .tracking.loading import load_trials as load_trials
    from .tracking.tracker import Tracker as Tracker
else:

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module 'soqn.experiments' has no attribute {name!r}")
        return getattr(_importlib.import_module(_LAZY[name], __name__), name)

    __all__ = sorted(_LAZY)

    def __dir__():
        return __all__
