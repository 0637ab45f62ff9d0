"""Tells from the slices of a run whether the users outside grow without end."""

import math

import numpy as np

from ..arrays import Floats
from ..errors import UnstableError
from ..model.arrivals import Arrivals
from ..model.network import Model
from .records import Tallies, departures

_SURE = 6  # standard errors
_AMPLE = 5  # how many times one amount must exceed another, for that other not to matter


def may_grow_without_end(model: Model) -> bool:
    """Whether the crowd outside could grow for ever. It can't if it is bounded, or if losses rise with it."""
    room, orbit = model.waiting_room, model.orbit
    if _has_endless_patient_room(model):
        return True
    if orbit is None or math.isfinite(orbit.size) or orbit.impatience:
        return False
    if room is not None and math.isinf(room.size):
        return orbit.join_after_abandoning == 1
    return orbit.persistence == 1 and bool(orbit.join or orbit.join_after_abandoning)


def phase_decays(arrivals: Arrivals) -> Floats:
    """The rates at which the arrival phase forgets its past."""
    return np.sort(-np.linalg.eigvals(arrivals.hidden + arrivals.marked.sum(axis=0)).real)[1:]


def is_rising(model: Model, slices: Tallies, start: int) -> bool:
    """Whether the crowd outside ends well above where it was halfway, and above `start`."""
    _, second, _, last = (quarter.mean() for quarter in np.array_split(_crowd(model, slices), 4))
    return bool(last > max(1.2 * second, start))


def require_no_sure_growth(model: Model, slices: Tallies, longest_delay: float) -> None:
    """Raises if the crowd outside rises steadily in the second half of a run, though the network does all it can."""
    late = Tallies._make(part[len(part) // 2 :] for part in slices)
    time, crowd = late.in_regime.sum(axis=1), _crowd(model, late)
    steps, gone, arrived = np.diff(crowd), departures(late).sum(), late.offered.sum()
    is_steady = steps.mean() > _SURE * steps.std(ddof=1) / math.sqrt(len(steps))
    # A long burst, a long delay or the first wave of long services would look the same for a while.
    is_long = (
        (phase_decays(model.arrivals) * time.mean() > 1).all()
        and time.mean() > longest_delay
        and gone > _AMPLE * model.capacity
    )
    if is_steady and is_long and arrived - gone > _AMPLE * _slack(model, late) * arrived:
        raise UnstableError(
            f"The users outside grow without end: in the simulation, {arrived / time.sum():.3g} arrive per unit of "
            f"time, and at most about {gone / time.sum():.3g} leave. Add capacity or speed, or let those outside give "
            "up, or give their place a finite size."
        )


def is_left_crowded(model: Model, replays: Tallies) -> bool:
    """Whether replays of a log end with more users outside than usual, and more than a settled queue would hold."""
    arrived = replays.offered.sum(axis=1)
    left = (arrived - departures(replays)).mean() - model.capacity
    usual = replays.outside.sum() / replays.in_regime.sum()
    return may_grow_without_end(model) and bool(left > max(1.2 * usual, 0.5 * math.sqrt(arrived.mean())))


def _has_endless_patient_room(model: Model) -> bool:
    room = model.waiting_room
    return room is not None and math.isinf(room.size) and not room.impatience


def _crowd(model: Model, slices: Tallies) -> Floats:
    """The mean number of users in the parts that may grow, in each slice."""
    parts = slices.outside[:, :1] if _has_endless_patient_room(model) else slices.outside
    return np.asarray(parts.sum(axis=1) / slices.in_regime.sum(axis=1))


def _slack(model: Model, slices: Tallies) -> float:
    """About the share of time in which a still larger crowd outside would make the network work harder."""
    if model.waiting_room is not None and math.isinf(model.waiting_room.size):
        return float(1 - min(slices.at_level[:, -1].sum(), slices.in_regime[:, -1].sum()) / slices.in_regime.sum())
    return float(
        1 - (slices.refused.sum() + slices.retries[:, 1].sum()) / (slices.offered.sum() + slices.retries.sum())
    )
