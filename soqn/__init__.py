"""Exact analysis of a semi-open queueing network whose service regimes switch with hysteresis."""

import importlib as _importlib
import pathlib as _pathlib
import typing as _typing

from .errors import InputError, SolveError, SoqnError, SoqnWarning, UnstableError

# In a checkout, soqn.optimizers and soqn.experiments lie beside this folder, not inside it.
_here = _pathlib.Path(__file__).parent
if not (_here / "optimizers").is_dir():
    __path__.append(str(_here.parent))

# Names load when they are used: their libraries take time, and the command must be ready for Ctrl-C before that.
_LAZY = {
    "evaluate": ".evaluation",
    "Measures": ".measures.result",
    "Arrivals": ".model.arrivals",
    "Costs": ".model.costs",
    "Model": ".model.network",
    "Orbit": ".model.outside",
    "WaitingRoom": ".model.outside",
    "load": ".model.storage",
    "save": ".model.storage",
    "Switching": ".model.switching",
    "Objective": ".objective",
    "Chain": ".export.explicit",
    "Workload": ".export.kubernetes",
    "to_keda": ".export.replicas",
    "ArrivalLog": ".logs.log",
    "Estimates": ".simulation.estimates",
    "Fit": ".fitting.fit",
    "SimulatedObjective": ".simulation.objective",
    "fit": ".fitting.fit",
    "read_log": ".logs.reader",
    "simulate": ".simulation.simulating",
}
if _typing.TYPE_CHECKING:
    from .evaluation import evaluate
    from .export.explicit import Chain
    from .export.kubernetes import Workload
    from .export.replicas import to_keda
    from .fitting.fit import Fit, fit
    from .logs.log import ArrivalLog
    from .logs.reader import read_log
    from .measures.result import Measures
    from .model.arrivals import Arrivals
    from .model.costs import Costs
    from .model.network import Model
    from .model.outside import Orbit, WaitingRoom
    from .model.storage import load, save
    from .model.switching import Switching
    from .objective import Objective
    from .simulation.estimates import Estimates
    from .simulation.objective import SimulatedObjective
    from .simulation.simulating import simulate
else:

    def __getattr__(name):
        if name in ("experiments", "optimizers"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module 'soqn' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(_LAZY[name], __name__), name)
        return globals()[name]

    def __dir__():
        return [*__all__, "__version__", "experiments", "optimizers"]


__all__ = [
    "ArrivalLog",
    "Arrivals",
    "Chain",
    "Costs",
    "Estimates",
    "Fit",
    "InputError",
    "Measures",
    "Model",
    "Objective",
    "Orbit",
    "SimulatedObjective",
    "SolveError",
    "SoqnError",
    "SoqnWarning",
    "Switching",
    "UnstableError",
    "WaitingRoom",
    "Workload",
    "evaluate",
    "fit",
    "load",
    "read_log",
    "save",
    "simulate",
    "to_keda",
]
__version__ = "1.1.0"
