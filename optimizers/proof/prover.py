"""Rules out boxes of policies, the most promising first, until none is left.

A *gain* is the value with the sign that makes more better. Each round bounds the open boxes with the highest gains. A
box that can't beat the best policy is closed, a box of one policy is evaluated, and any other is split. Rounds have a
fixed size and are applied in order, so the proof doesn't depend on the number of workers.
"""

import heapq
import math
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, compress, count

from soqn import SoqnWarning
from soqn.bounds.box import BoxBounder
from soqn.bounds.joint import JointBound, JointBounder
from soqn.chain.tables import tables_of
from soqn.machine import machine_memory
from soqn.measures.readings import SIX_DIGITS
from soqn.model.cut import Cut
from soqn.objective import chosen_model
from soqn.progress import threads

from ..ledger import Ledger, Stop
from ..results import Proof
from ..spaces.box import Box
from .branching import likeliest_policy, split_box
from .scope import USE_THE_GRID, best_single_regime, cut_for_bounds

DEFAULT_TOLERANCE = 1e-7
_ROUND = 16
_ROUNDING_MARGIN = 4  # a converged bound still wavers by a few times its rounding
_MEMORY_FOR_STARTS = 2**30

Choice = tuple[int, ...] | None  # the regimes chosen from a menu, or None without a menu


@dataclass(order=True)
class _OpenBox:
    """A box that is not yet ruled out. `start` is the bound of the box that it was split from."""

    priority: tuple[float, int]
    regimes: Choice = field(compare=False)
    box: Box = field(compare=False)
    start: JointBound | None = field(compare=False)

    @property
    def gain(self) -> float:
        return -self.priority[0]


class Prover:
    """One proof, which `run` carries out. `proof` is replaced after each round, so it holds if the work ends early."""

    def __init__(self, ledger: Ledger, workers: int) -> None:
        self._ledger, self._workers, self._problem = ledger, workers, ledger.plan.problem
        self._bounder: Callable[[Choice], JointBounder] = lru_cache(maxsize=4 * _ROUND)(self._bounder_for)
        self._order = count()
        self._open: list[_OpenBox] = []
        self._roots: dict[Choice, JointBound] = {}  # the bound on each choice's whole box
        self._closed_gain, self._closed_policies = -math.inf, 0  # the highest bound and the size of all closed boxes
        # A box with a bound this low holds no feasible policy.
        self._least_gains: dict[Choice, float] = {}
        self._boxes = self._start_bytes = self._choices = 0
        self._rounding = 0.0
        self._models = self._problem.objective.scenarios.models
        self._cuts: dict[Choice, list[Cut]] = {}  # for each scenario
        self._known_gain = self._best_gain()
        self._cancelled = threading.Event()
        self._single_regime: tuple[int, float] | tuple[None, None] = None, None
        self.proof: Proof | None = None

    def run(self) -> bool:
        """Work until every box is closed, and return whether all were. A time limit or a callback raises Stop."""
        space = self._problem.space
        self._warn_of_fine_limits()
        self._single_regime = best_single_regime(self._problem, self._ledger.out_of_time)
        is_finite = not any(Cut.first(model).sizes() for model in self._models)
        for regimes in space.menu or [None]:
            if is_finite or self._ledger.out_of_time() or self._cuts_for(regimes):
                self._push(regimes, space.box, None)
                self._choices += 1
            else:  # unstable
                self._closed_policies += space.box.size
        with threads(self._workers) as executor:
            try:
                while True:
                    parts = [self._pop() for _ in range(min(_ROUND, len(self._open)))]
                    self._apply(*self._bound_all(parts, executor))
                    if self._ledger.exhausted and self._all_roots_done():  # the values themselves settle it
                        self._open, self._closed_gain, self._closed_policies = [], -math.inf, space.size
                    elif not self._ledger.exhausted and self._value_is_noise():
                        return False
                    self._report()
                    if not self._open:
                        break
                    if self._ledger.out_of_time():
                        raise Stop("timeout")
            finally:
                self._cancelled.set()
        self._warn_of_wide_tolerance()
        return True

    def _bound_all(self, parts: list[_OpenBox], executor: Executor) -> tuple[list[_OpenBox], list[JointBound]]:
        """The parts that were bounded, with their bounds. Once the time is up, those not yet begun stay open."""
        to_beat = self._best_gain() + self._tolerance()

        def in_time(part: _OpenBox) -> JointBound | None:
            return self._tighten(to_beat, part) if part is parts[0] or not self._ledger.out_of_time() else None

        bounds = list(executor.map(in_time, parts))
        for part in compress(parts, (bound is None for bound in bounds)):
            self._push(part.regimes, part.box, part.start)
        return list(compress(parts, bounds)), [bound for bound in bounds if bound]

    def _bounder_for(self, regimes: Choice) -> JointBounder:
        problem, models = self._problem, [chosen_model(model, regimes) for model in self._models]
        tables = map(tables_of, models, self._cuts_for(regimes) or map(Cut.first, models))
        each = [BoxBounder(one, problem.name, -problem.sign, problem.requirements, self._known_gain) for one in tables]
        return JointBounder(problem.objective.scenarios, each)

    def _cuts_for(self, regimes: Choice) -> list[Cut]:
        """Where each scenario's infinite room or orbit is cut. Empty if any is unstable with these regimes."""
        if regimes not in self._cuts:
            found = [cut_for_bounds(self._problem, chosen_model(model, regimes)) for model in self._models]
            cuts, best = [cut for cut in found if cut] if all(found) else [], self._ledger.best
            if cuts and best and best.measures:
                cuts = [cut.covering(Cut(**own.cut)) for cut, own in zip(cuts, best.measures.scenarios, strict=True)]
            self._cuts[regimes] = cuts
        return self._cuts[regimes]

    def _all_roots_done(self) -> bool:
        return len(self._roots) == self._choices

    def _best_gain(self) -> float:
        best = self._ledger.best
        return -self._problem.sign * best.value if best and best.feasible else -math.inf

    def _wanted_tolerance(self) -> float:
        share, gain = self._ledger.plan.tolerance, self._best_gain()
        return (DEFAULT_TOLERANCE if share is None else share) * abs(gain) if math.isfinite(gain) else 0.0

    def _tolerance(self) -> float:
        return max(self._wanted_tolerance(), _ROUNDING_MARGIN * self._rounding)

    def _cutoff(self, regimes: Choice, to_beat: float) -> float:
        """A box whose bound is this low is ruled out: it can't beat the best policy, or holds no feasible one."""
        return max(to_beat, self._least_gain(regimes))

    def _least_gain(self, regimes: Choice) -> float:
        if regimes not in self._least_gains:
            self._least_gains[regimes] = self._bounder(regimes).least_gain
        return self._least_gains[regimes]

    def _tighten(self, to_beat: float, part: _OpenBox) -> JointBound:
        cutoff = self._cutoff(part.regimes, to_beat)
        if part.start is not None and part.gain <= cutoff:
            return part.start
        return self._bounder(part.regimes).tighten((part.box.low, part.box.high), cutoff, part.start, self._must_stop)

    def _must_stop(self) -> bool:
        return self._cancelled.is_set() or self._ledger.out_of_time()

    def _apply(self, parts: list[_OpenBox], bounds: list[JointBound]) -> None:
        """Close, evaluate or split each box of a round, by its bound."""
        for part, bound in zip(parts, bounds, strict=True):
            self._boxes += bound is not part.start
            if part.start is None:
                self._roots[part.regimes] = bound
                if bound.gain > self._cutoff(part.regimes, self._best_gain()):
                    self._rounding = max(self._rounding, bound.goal_rounding)
        to_beat, policies, single_gains = self._best_gain() + self._tolerance(), [], []
        for part, bound in zip(parts, bounds, strict=True):
            if bound.gain <= (cutoff := self._cutoff(part.regimes, to_beat)):
                if bound.gain > self._least_gain(part.regimes):
                    self._closed_gain = max(self._closed_gain, bound.gain)
                self._closed_policies += part.box.size
            elif bound.regrets is None:  # a single policy
                policies.append((part.regimes or ()) + part.box.low)
                single_gains.append(bound.gain)
            else:
                for half in split_box(part.box, bound.regrets, bound.gain - cutoff):
                    self._push(part.regimes, half, bound)
        # A better policy rules out more, and the searcher's may have been poor.
        if self._open and (top := self._open[0]).start and top.start.regrets and top.gain > to_beat:
            policies.append((top.regimes or ()) + likeliest_policy(top.box, top.start.regrets))
        try:
            self._ledger.evaluate(policies, "proof")
        except (Stop, KeyboardInterrupt):  # this round's bounds still count, even for policies left unevaluated
            self._closed_gain = max([self._closed_gain, *single_gains])
            self._report()
            raise
        self._closed_policies += len(single_gains)

    def _push(self, regimes: Choice, box: Box, start: JointBound | None) -> None:
        if start is not None and self._start_bytes > min(_MEMORY_FOR_STARTS, machine_memory() // 4):
            start = start.with_biases_of(self._roots[regimes])  # slower, but shared by all
        part = _OpenBox((-math.inf if start is None else -start.gain, next(self._order)), regimes, box, start)
        self._start_bytes += self._bytes_held(part)
        heapq.heappush(self._open, part)

    def _pop(self) -> _OpenBox:
        part = heapq.heappop(self._open)
        self._start_bytes -= self._bytes_held(part)
        return part

    def _bytes_held(self, part: _OpenBox) -> int:
        return 0 if part.start is None else part.start.bytes_beyond(self._roots[part.regimes])

    def _value_is_noise(self) -> bool:
        """Whether the best value is too small for bounds to resolve. If so, this warns and withdraws the proof."""
        floor = _ROUNDING_MARGIN * self._rounding
        if abs(self._best_gain()) >= floor:
            return False
        _warn(
            f"Not proved: the best {self._problem.name}, {abs(self._best_gain()):.3g}, is below the "
            f"bound's rounding error, {floor:.1e}. {USE_THE_GRID}"
        )
        self.proof = None
        return True

    def _warn_of_fine_limits(self) -> None:
        menu = self._problem.space.menu
        for requirement in () if self._ledger.exhausted else self._problem.requirements:
            if any(requirement in each.too_fine for each in self._bounder(menu[-1] if menu else None).bounders):
                _warn(
                    f"The limit on {requirement.measure} is below the bound's rounding error, so the policies near it "
                    "are solved one by one. The proof can then take longer than --searcher grid."
                )

    def _warn_of_wide_tolerance(self) -> None:
        size = abs(self._best_gain())
        if not self._ledger.exhausted and self._tolerance() > max(self._wanted_tolerance(), SIX_DIGITS * size):
            _warn(
                f"The bound's rounding error widens the proof's tolerance to {self._tolerance() / size:.1e} of the "
                f"best {self._problem.name}. Only the grid (--searcher grid) can prove it more closely."
            )

    def _report(self) -> None:
        """Replace `proof` with the present state of the work, and tell the callbacks."""
        space, best = self._problem.space, self._best_gain()

        def as_value(gain: float) -> float | None:
            return -self._problem.sign * gain + 0.0 if min(self._least_gains.values()) < gain < math.inf else None

        whole_space = max(best, *(root.gain for root in self._roots.values()))
        is_tight = self._all_roots_done() and all(root.tight for root in self._roots.values())
        cuts = [cut.sizes() for cut in chain(map(Cut.first, self._models), *self._cuts.values())]
        self.proof = Proof(
            bound=as_value(max(best, self._closed_gain, self._open[0].gain if self._open else -math.inf)),
            tolerance=self._tolerance(),
            ruled_out=self._closed_policies / space.size,
            boxes=self._boxes,
            whole_space_bound=as_value(whole_space) if is_tight else None,
            single_regime=self._single_regime[0],
            single_regime_value=self._single_regime[1],
            cut={part: max(cut.get(part, 0) for cut in cuts) for part in dict.fromkeys(chain(*cuts))},
        )
        for callback in self._ledger.callbacks:
            callback.on_proof(self.proof)


def _warn(message: str) -> None:
    warnings.warn(message, SoqnWarning, stacklevel=6)
