"""Tracking, campaigns, studies and plots. Each name loads its libraries when it is first used."""

import importlib as _importlib
import typing as _typing

_LAZY: dict[str, str] = {
    "Tracker": ".tracking.tracker",
    "plot_convergence": ".plots.search",
    "plot_policy": ".plots.search",
    "save_figure": ".plots.style",
}
if _typing.TYPE_CHECKING:
    from .plots.search import plot_convergence, plot_policy
    from .plots.style import save_figure
    from .tracking.tracker import Tracker
else:

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module 'soqn.experiments' has no attribute {name!r}")
        return getattr(_importlib.import_module(_LAZY[name], __name__), name)


__all__: list[str] = ["Tracker", "plot_convergence", "plot_policy", "save_figure"]
