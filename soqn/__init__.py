"""Exact analysis of a semi-open queueing network whose service regimes switch with hysteresis."""

from pathlib import Path as _Path

from .errors import InputError, SolveError, SoqnError, SoqnWarning
from .model.arrivals import Arrivals
from .model.costs import Costs
from .model.network import Model
from .model.storage import load, save

# In a checkout, soqn.optimizers and soqn.experiments lie beside this folder, not inside it.
_here = _Path(__file__).parent
if not (_here / "optimizers").is_dir():
    __path__.append(str(_here.parent))

__all__ = [
    "Arrivals",
    "Costs",
    "InputError",
    "Model",
    "SolveError",
    "SoqnError",
    "SoqnWarning",
    "load",
    "save",
]
