"""What a feature of the model can do to the chain. It overrides only the steps that it needs."""

from collections.abc import Iterable
from typing import NamedTuple

from ...arrays import Floats, Integers
from ...model.network import Model
from ..events import Events
from ..modes import Columns, Modes


class Growth(NamedTuple):
    """How much a feature adds to the chain."""

    cause: str  # for messages
    factor: int  # by which it multiplies the modes, roughly
    moves: int  # how many it adds to each state
    setting: str | None  # the key of the model file to lower for a smaller chain
    only_when_full: bool = False  # whether its modes exist only at a full network


def growth_outside(name: str, table: str, size: int, is_cut: bool, moves: int) -> Growth:
    """The growth from a room or an orbit, whose modes count 0 to `size` users. `table` is its key in a model file."""
    if is_cut:
        return Growth(f"{name} (infinite, here cut at {size:,})", size + 1, moves, None)
    return Growth(f"{name} ({table}.size = {size:,})", size + 1, moves, f"{table}.size")


class Feature:
    def __init__(self, model: Model) -> None:
        self.model = model

    def growth(self) -> Growth | None:
        """How much it adds to the chain. This must need no table, so that a model too large is refused at once."""
        return None

    def columns(self) -> Columns:
        """The columns that it adds to the modes."""
        return {}

    def extend(self, modes: Modes) -> Modes:
        """The modes, with its own among them."""
        return modes

    def events(self, modes: Modes) -> Iterable[Events]:
        """The events that it adds."""
        return ()

    def rewrite(self, modes: Modes, events: Events) -> Events:
        """The events of all features, changed where this one bears on them."""
        return events

    def settle(self, modes: Modes) -> None:
        """Bring its columns in line, in place, in modes whose regime ordered or regime in effect has just changed."""

    def occupancies(self, modes: Modes) -> dict[str, Floats]:
        """Measures that are time averages, by name, each with its value in each mode."""
        return {}

    def describe(self, modes: Modes) -> dict[str, Integers]:
        """Its columns as users see them in an exported list of states, counted from 1."""
        return {}
