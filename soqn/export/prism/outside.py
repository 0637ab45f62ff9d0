"""The waiting room and the orbit, as the commands and the rewards both see them. A part of size 0 is left out."""

from ...model.network import Model
from ...model.outside import Orbit, WaitingRoom
from .text import number


def room_of(model: Model) -> WaitingRoom | None:
    return model.waiting_room if model.waiting_room and model.waiting_room.size else None


def orbit_of(model: Model) -> Orbit | None:
    return model.orbit if model.orbit and model.orbit.size else None


def is_full(model: Model) -> str:
    """When an attempt is refused. The room is only ever occupied at a full network."""
    return "outside=ROOM" if room_of(model) else "users=N"


def fates(model: Model, rate: str, cause: str) -> tuple[str, str | None]:
    """Splits the rate of a "refusal" or of "impatience": those lost for good, and any who join the orbit."""
    orbit = orbit_of(model)
    share = 0 if orbit is None else orbit.join if cause == "refusal" else orbit.join_after_abandoning
    if not share:
        return rate, None
    return f"{rate} * (orbit<ORBIT ? {number(1 - share)} : 1)", f"{rate} * (orbit<ORBIT ? {number(share)} : 0)"
