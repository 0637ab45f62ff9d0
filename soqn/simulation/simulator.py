"""Runs a model under a policy: one long run on its own arrivals, or several replays of a log."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError, SoqnWarning
from ..interrupts import Unfinished, watching
from ..logs.log import ArrivalLog, check_log
from ..model.network import Model, require_known_keys
from ..policy import Thresholds, check_thresholds, whole_number
from .batches import Batches
from .controllers import by_thresholds
from .draws import DETERMINISTIC, draw_arrivals
from .estimates import Estimates
from .growth import is_left_crowded, is_rising, may_grow_without_end, phase_decays, require_no_sure_growth
from .operation import Operation, Time
from .recording import Recording
from .records import Tallies, Times
from .runs import Run, Setup, run
from .service import parse_services

LEAST_EVENTS, MOST_EVENTS = 1000, 100_000_000
MOST_CAPACITY = 100_000
_MOST_STEPS, _MOST_RETRIES = 2e10, 2 * 10**9
_BATCHES, _SLICES = 32, 4  # the slices of a batch show whether batches are long enough
_WARM_UP = 0.1
_MOST_CORRELATION = 0.4
_LEAST_REPLAYS, _MOST_REPLAYS = 10, 1000
_MOST_STAYS_KEPT = 1_000_000  # of each replay
_COMPARED = ("arrival_rate", "p_blocked", "p_abandoned", "mean_users")
_NOTABLE_DIFFERENCE = 0.1
_HEAD_START, _FIRST_PROBE = 100, 2048  # users beyond all that thresholds see, and arrivals after them
_KNOWN_KEYS = """
    capacity service_rates routing impatience servers service
    arrivals.rates arrivals.hidden arrivals.marked arrivals.demand
    costs.served costs.blocked costs.abandoned costs.regime costs.switch costs.holding
    costs.switch_up costs.switch_down costs.outside costs.capacity
    switching.up_delay switching.down_delay switching.stages switching.pay_while_starting
    waiting_room.size waiting_room.impatience waiting_room.entry waiting_room.watched
    orbit.retry_rate orbit.join orbit.persist orbit.join_after_abandoning orbit.impatience orbit.size orbit.entry
"""


def simulate(
    model: Model,
    thresholds: Iterable[int] = (),
    *,
    overlap: bool = False,
    log: ArrivalLog | None = None,
    delay: Time | None = None,
    down_delay: Time | None = None,
    service: str | Sequence[str] | None = None,
    events: int = 1_000_000,
    seed: int = 0,
    startup: Time | None = None,
    check_every: Time | None = None,
    hold_down: Time | None = None,
    drain: bool = False,
    initial: int = 1,
) -> Estimates:
    """The measures of a policy, estimated from about `events` arrivals.

    log: replayed in place of the model's arrivals, with a warning if that changes the result. If it has durations,
        each user's first service takes its own.
    delay: a fixed time in the place of the model's Erlang delays. A switch takes effect that long after it is ordered
        (a switch down after `down_delay`, if given), unless it is called off before.
    startup: like `delay`, but for a switch up only, and the faster regime is paid for from its order.
    service: takes the place of the model's shapes: "exponential", "erlang:STAGES", "coxian:SCV", "deterministic",
        "gamma:SCV" or "lognormal:SCV", or one of these for each node. The means stay those of the model.
    check_every: the thresholds are consulted only at this interval, and may then cross several bands at once.
    hold_down: a switch down goes no lower than the highest advice of the checks within this time.
    drain: a switch down cuts off no service, and its servers are paid for until they are done.
    initial: the regime at the start, from 1.

    A time is in the model's unit, or carries its own, as in "75s". If the users outside grow without end, this raises
    `UnstableError`, or warns where the run is too short to be sure.

    >>> import soqn
    >>> run = soqn.simulate(soqn.load("paper"), (0, 2, 13, 18), events=100_000)
    >>> abs(run.revenue - 5.31252) < run.half_width("revenue")
    True
    """
    times = {"delay": delay, "down_delay": down_delay, "startup": startup}
    times |= {"check_every": check_every, "hold_down": hold_down}
    simulator = Simulator(model, log, service, events, seed, drain=drain, initial=initial, **times)
    policy = check_thresholds(thresholds, model.threshold_limit, model.regimes, overlap)
    with watching():
        estimates = simulator.estimate(policy)
        try:
            if log is not None:
                simulator.compare_with_model(policy, estimates, len(log))
        except KeyboardInterrupt:
            raise Unfinished(estimates) from None
    return estimates


class Simulator:
    """The settings of `simulate`, checked. The same policy always gives the same estimates."""

    def __init__(
        self,
        model: Model,
        log: ArrivalLog | None,
        service: str | Sequence[str] | None,
        events: int,
        seed: int,
        **operation: Any,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"The model is a {type(model).__name__}. Make one with soqn.load or soqn.Model.")
        require_known_keys(model, _KNOWN_KEYS, "The simulator")
        if log is not None:
            check_log(log)
        self.model = model
        self.events, self.seed = whole_number("events", events), whole_number("seed", seed)
        self.operation = Operation.parse(model.time_unit or (log.time_unit if log else ""), **operation)
        self.operation.check_for(model)
        self.services = parse_services(service, model)
        # A log's durations are those of the first regime in which the node works, whichever regimes are chosen later.
        self._usual_rates = model.service_rates[(model.service_rates > 0).argmax(axis=0), range(model.nodes)]
        if self.seed < 0:
            raise InputError(f"seed is {seed}, but can't be negative. Give 0 or more.")
        if not LEAST_EVENTS <= self.events <= MOST_EVENTS:
            raise InputError(f"events is {self.events:,}, but must be from {LEAST_EVENTS:,} to {MOST_EVENTS:,}.")
        if model.capacity > MOST_CAPACITY:
            raise InputError(f"capacity is {model.capacity:,}, and the simulator's limit is {MOST_CAPACITY:,}.")
        self._replays = 0 if log is None else max(round(self.events / len(log)), _LEAST_REPLAYS)
        self._replays = min(self._replays, _MOST_REPLAYS)
        self.log = None if log is None else Recording(log.times, log.entry_nodes(model), log.durations)
        if service is not None and log is not None and log.durations is not None and not model.routing.any():
            raise InputError("The log gives every service time, so leave out --service (service=).")
        if self.log is not None and self.log.entries is not None:
            # The log may enter where the model doesn't, and users must be able to leave.
            model.replace(arrivals={"rates": np.bincount(self.log.entries, minlength=model.nodes)})
        self._check_effort()

    def __str__(self) -> str:
        if self.log is not None and self.leaves_nothing_to_chance():
            return f"{len(self.log):,} arrivals in one replay of a log"
        source = "of the model" if self.log is None else f"in {self._replays} replays of a log"
        return f"{self.total_arrivals:,} arrivals {source}, seed {self.seed}"

    @property
    def total_arrivals(self) -> int:
        return self.events if self.log is None else self._replays * len(self.log)

    def with_regimes_of(self, model: Model) -> Self:
        """For the same network with a choice of its regimes."""
        other = copy(self)
        other.model = model
        other.operation = replace(self.operation, initial=min(self.operation.initial, model.regimes))
        return other

    def estimate(self, policy: Thresholds) -> Estimates:
        """With the checks of the run, which a repeat of it can do without."""
        may_grow = self.log is None and may_grow_without_end(self.model)
        stays_crowded = may_grow and self._probe_a_crowd(policy)
        batches, tallies = self._measure(policy)
        if may_grow:
            require_no_sure_growth(self.model, tallies, self._longest_reaction())
        if self.log is None:
            self._check_length(tallies, stays_crowded)
        elif is_left_crowded(self.model, tallies):
            note = (
                "The users outside are still piling up when the log ends, and may grow without end. These numbers "
                "hold for a log of this length only."
            )
            warnings.warn(note, SoqnWarning, stacklevel=3)
        return Estimates(batches, partial(self._repeat, policy))

    def _repeat(self, policy: Thresholds) -> Batches:
        return self._measure(policy)[0]

    def _measure(self, policy: Thresholds) -> tuple[Batches, Tallies]:
        """The batches, and the tallies of each replay or of each slice of a batch."""
        if self.log is not None:
            replays = 1 if self.leaves_nothing_to_chance() else self._replays
            return self._pooled(self._replay(policy, self.log, number) for number in range(replays))
        warm_up, count = int(self.events * _WARM_UP), _BATCHES * _SLICES
        starts = np.append(0, warm_up + np.arange(count) * self.events // count)
        try:
            tallies, times = self._run(policy, self._draw(warm_up + self.events, 0), starts)
        except Unfinished as unfinished:
            raise Unfinished(self._estimates_so_far(*unfinished.so_far)) from None
        return self._batched(tallies, times, _SLICES)

    def _batched(self, tallies: Tallies, times: Times, length: int) -> tuple[Batches, Tallies]:
        """Leaves out the first row, which is the warm-up, and joins `length` slices to a batch."""
        slices = Tallies._make(part[1:] for part in tallies)
        batches = Tallies._make(
            part.reshape(len(part) // length, length, *part.shape[1:]).sum(axis=1) for part in slices
        )
        firsts = _count_attempts(tallies)[:-1:length]
        by_batch = list(map(Times, np.split(times.starts, firsts)[1:], np.split(times.stays, firsts)[1:]))
        return Batches(self.model, batches, by_batch), slices

    def _estimates_so_far(self, tallies: Tallies, times: Times) -> Estimates | None:
        """From the slices that were finished before Ctrl-C, if they are enough for an interval."""
        finished = int(np.count_nonzero(tallies.in_regime.sum(axis=1))) - 2  # less the warm-up and the one at work
        if finished < _LEAST_REPLAYS or may_grow_without_end(self.model):
            return None
        length = min(finished // _LEAST_REPLAYS, _SLICES)
        tallies = Tallies._make(part[: 1 + finished - finished % length] for part in tallies)
        times = Times._make(part[: _count_attempts(tallies)[-1]] for part in times)
        batches = self._batched(tallies, times, length)[0]
        return Estimates(batches, lambda: batches)

    def compare_with_model(self, policy: Thresholds, replayed: Estimates, count: int) -> None:
        """Warns if the replay lies outside what logs of its length, drawn from the model, give."""
        runs = max(self._replays, 2 * _LEAST_REPLAYS)
        drawn, _ = self._pooled(
            self._run(policy, self._draw(count, number), number=number)
            for number in range(self._replays, self._replays + runs)
        )
        differences = []
        for name in _COMPARED:
            index = drawn.entries.index(name)
            usual, doubt = drawn.values[index], drawn.half_widths[index]
            chance = 1.6 * doubt * np.sqrt(runs) + 5 / count * name.startswith("p_")  # 3.3 deviations
            if abs(replayed[name] - usual) > max(chance, _NOTABLE_DIFFERENCE * replayed[name]):
                differences.append(f"{name} is {replayed[name]:.3g} on the log and {usual:.3g} in the model")
        if differences:
            parts = "arrivals" if self.log is None or self.log.durations is None else "arrivals and service times"
            note = (
                f"The replay and the model disagree by more than chance: {'; '.join(differences)}. The model's "
                f"{parts} don't describe this log. Trust the replay, and refit them with soqn fit LOG --into MODEL."
            )
            warnings.warn(note, SoqnWarning, stacklevel=3)

    def _random(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, number, 0])

    def _draw(self, count: int, number: int) -> Recording:
        return Recording(*draw_arrivals(self.model.arrivals, count, self._random(number)))

    def _longest_reaction(self) -> float:
        operation = self.operation
        return max(operation.delays(self.model)) + (operation.check_every or 0) * operation.held_checks

    def leaves_nothing_to_chance(self) -> bool:
        """Whether this replays a log, and all replays would be the same."""
        model, log, room = self.model, self.log, self.model.waiting_room
        if log is None:
            return False
        has_fixed_service = log.durations is not None or all(s.family == DETERMINISTIC for s in self.services)
        has_fixed_paths = not model.routing.any() and (model.nodes == 1 or (log.entries is not None and not room))
        are_patient = not (model.impatience.any() or model.orbit or (room and room.impatience))
        has_fixed_switches = self.operation.has_fixed_delays or not model.has_delays
        return has_fixed_service and has_fixed_paths and are_patient and has_fixed_switches and min(model.demand) == 1

    def _replay(self, policy: Thresholds, log: Recording, number: int) -> Run:
        entries, arrivals, types = log.entries, self.model.arrivals, None
        if entries is None:
            entries = self._random(number).choice(self.model.nodes, len(log), p=arrivals.rates / arrivals.rate)
        else:
            types = np.bincount(entries, minlength=self.model.nodes).astype(float)
        return self._run(policy, Recording(log.times, entries, log.durations), number=number, types=types)

    def _run(
        self,
        policy: Thresholds,
        arrivals: Recording,
        starts: Integers | None = None,
        number: int = 0,
        types: Floats | None = None,
    ) -> Run:
        most_retries = _MOST_RETRIES // max(self._replays, 1)
        setup = Setup(self.model, self.services, self.operation, self._usual_rates, self.log is not None, most_retries)
        key = np.random.SeedSequence([self.seed, number, 1]).generate_state(1, np.uint64)[0]
        controller = by_thresholds(policy, is_checked=bool(self.operation.check_every))
        return run(setup, controller, arrivals, key, starts, follows_to_the_end=starts is None, types=types)

    def _probe_a_crowd(self, policy: Thresholds) -> bool:
        """Starts ever longer runs with a crowd outside. Raises if that surely grows, and returns whether it may.

        A run from an empty network could miss a crowd that is rare but never clears. And a growing orbit makes each
        arrival cost more than the last, so it pays to notice early.
        """
        crowd, count = min(self.model.threshold_limit, 2 * MOST_CAPACITY) + _HEAD_START, 2 * _BATCHES
        length = _FIRST_PROBE
        while True:
            drawn = self._draw(crowd + length, 1)
            drawn.times = np.maximum(drawn.times - drawn.times[crowd - 1], 0)
            starts = np.append(0, crowd + np.arange(count) * length // count)
            tallies, _ = self._run(policy, drawn, starts, number=1)
            slices = Tallies._make(part[1:] for part in tallies)
            if not is_rising(self.model, slices, _HEAD_START):
                return False
            require_no_sure_growth(self.model, slices, self._longest_reaction())
            if length >= self.events:
                return True
            length = min(4 * length, self.events)

    def _pooled(self, runs: Iterable[Run]) -> tuple[Batches, Tallies]:
        """Independent runs, each a batch, and their tallies up to the last arrival."""
        thinned = (
            (tallies, Times._make(part[:: 1 + len(part) // _MOST_STAYS_KEPT].copy() for part in times))
            for tallies, times in runs
        )
        tallies, times = zip(*thinned, strict=True)
        during, after = (Tallies._make(np.array(part)[:, row] for part in zip(*tallies, strict=True)) for row in (0, 1))
        return Batches(self.model, during, times, after), during

    def _check_length(self, slices: Tallies, stays_crowded: bool) -> None:
        """Intervals assume that batches are independent, which needs them long beside the system's memory."""
        time = slices.in_regime.sum(axis=1)
        centred = np.hstack([slices.users, slices.in_regime, slices.outside]) / time[:, None]
        centred -= centred.mean(axis=0)
        centred = centred[:, centred.std(axis=0) > 0.01]  # a rare event that straddles two slices is no memory
        correlations = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
        has_slow_phases = (phase_decays(self.model.arrivals) * time.mean() < 0.5).any()
        if stays_crowded or has_slow_phases or (correlations > _MOST_CORRELATION).any():
            note = (
                f"{self.events:,} arrivals are few beside how slowly this system changes, so the intervals are too "
                "narrow. Simulate ten times as many, with --events (events=)."
            )
            doubt = " The users outside may even grow without end." * may_grow_without_end(self.model)
            warnings.warn(note + doubt, SoqnWarning, stacklevel=4)

    def _check_effort(self) -> None:
        model, arrivals = self.model, self.model.arrivals
        phase_changes = -arrivals.hidden.diagonal() @ arrivals.phase_distribution
        top_speeds = (model.service_rates * np.minimum(model.servers, model.capacity)).max(axis=0)
        with np.errstate(invalid="ignore"):
            offered = np.fmin(model.loads() * model.service_rates * model.servers, top_speeds)
        stages = [np.cumprod([1, *service.shape.onward]).sum() for service in self.services]
        visits = (offered[0 if model.routing.ndim == 3 or model.has_varying_demand else -1 :] @ stages).max()
        delays, delay_stages = self.operation.delays(model), self.operation.stages(model)
        ticks = max(delay_stages / max(delay, 0.5 / arrivals.rate) if delay else 0 for delay in delays)
        steps = (phase_changes + visits + ticks) / arrivals.rate
        if self.operation.check_every:
            gap = 1 / arrivals.rate if self.log is None else self.log.times[-1] / len(self.log)
            check_count_of_checks(gap * self.total_arrivals, self.operation.check_every)
        if steps * self.total_arrivals > _MOST_STEPS:
            raise InputError(
                f"This model takes about {steps:.2g} services, phase changes and stages for each arrival, and the "
                f"simulator's limit is {_MOST_STEPS:g} in all. Lower --events (events=), or use the exact solver."
            )


def check_count_of_checks(time: float, check_every: float, most: float = _MOST_STEPS / 10) -> None:
    if time / check_every > most:
        raise InputError(
            f"A check every {check_every:g} makes {time / check_every:.2g} checks, and the limit is {most:g}. "
            "Raise --check-every (check_every=), and look at the unit of the times."
        )


def _count_attempts(tallies: Tallies) -> Integers:
    """Up to the end of each row: the place in `Times` at which the next begins."""
    return np.cumsum(tallies.offered.sum(axis=1) + tallies.retries[:, 0]).astype(int)
