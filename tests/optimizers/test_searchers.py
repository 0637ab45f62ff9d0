"""The searchers, with the real libraries."""

import random
import runpy
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import numpy as np
import pytest

import soqn
from soqn.optimizers import Bayes, Nevergrad, PolicySpace, Score, Tpe, optimize
from soqn.optimizers.searchers import SEARCHERS
from soqn.optimizers.searchers.libraries import one_number
from soqn.optimizers.testing import check_searcher

from support.networks import priced_network

ROOT = Path(__file__).parents[2]
LIBRARIES = ["tpe", "nevergrad", "bayes"]
BLIND = [name for name in SEARCHERS if name != "guided"]  # these take any function
SPACE = PolicySpace(40, 3)


def bowl(policy):
    return float(np.square(np.subtract(policy, (3, 9, 20, 31))).sum())


def path_of(searcher, budget=14, seed=0):
    return [trial.policy for trial in optimize(bowl, SPACE, searcher=searcher, budget=budget, seed=seed).trials]


@pytest.mark.parametrize("name", BLIND)
def test_ours_keep_the_contract(name):
    check_searcher(name, budget=12)


def test_the_example_keeps_the_contract():
    check_searcher(runpy.run_path(str(ROOT / "examples/own_searcher.py"))["Shake"]())


class Proposing:
    def __init__(self, propose):
        self.propose = propose

    def start(self, space, rng, budget):
        return SimpleNamespace(ask=lambda: self.propose(space, rng), tell=lambda policy, score: None)


@pytest.mark.parametrize(
    ("propose", "message"),
    [
        (lambda space, rng: [], "proposed no policy"),
        (lambda space, rng: [PolicySpace(space.capacity, space.regimes, hysteresis=False).sample(rng)], "pinned"),
        (lambda space, rng: [space.sample(np.random.default_rng())], "second search differed"),
        (lambda space, rng: [space.sample(np.random.default_rng(random.getrandbits(32)))], "global random"),
    ],
)
def test_the_contract_catches_faults(propose, message):
    with pytest.raises(AssertionError, match=message):
        check_searcher(Proposing(propose))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ((1, 2, 3, 4), "even for one policy"),
        ([(1, 7, 7, 16)], "upper_1 = 7 must be below lower_2 = 7"),
        ([(1, 5, 9, 25)], "upper_2 is 25, but must be from 0 to 19"),
        ([(2, 5, 9, 15)], "breaks a pin"),
    ],
)
def test_a_bad_proposal_is_told_the_rule_that_it_breaks(asked, message):
    with pytest.raises(soqn.InputError, match=message):
        optimize(sum, PolicySpace(20, 3, fix={"lower_1": 1}), searcher=Proposing(lambda space, rng: asked))


def test_a_searcher_that_does_nothing_is_named():
    with pytest.raises(soqn.InputError, match="returned None, but must return an object with ask"):
        optimize(sum, PolicySpace(20, 3), searcher=SimpleNamespace(start=lambda space, rng, budget: None))
    with pytest.warns(soqn.SoqnWarning, match="Proposing proposed no policy"):
        optimize(sum, PolicySpace(20, 3), searcher=Proposing(lambda space, rng: []), budget=3)


def test_the_contract_catches_a_thread_left_running():
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    try:
        with pytest.raises(AssertionError, match="keep Python from exiting"):
            check_searcher(Proposing(lambda space, rng: [thread.is_alive() or thread.start(), space.sample(rng)][1:]))
    finally:
        done.set()


@pytest.mark.parametrize("name", SEARCHERS)
def test_each_runs_on_a_model_with_8_regimes_and_a_requirement(name):
    model = priced_network(np.random.default_rng(0), capacity=16, regimes=8, nodes=1)
    limit = soqn.evaluate(model, np.repeat(range(4, 11), 2)).mean_users
    result = optimize(soqn.Objective(model, require=f"mean_users<={limit}"), searcher=name, budget=12, workers=1)
    measures = soqn.evaluate(model, result.thresholds)
    assert (result.evaluations, result.value) == (12, measures.revenue)
    assert measures.mean_users <= limit


@pytest.mark.parametrize("name", BLIND)
def test_each_exhausts_a_small_space(name):
    result = optimize(lambda policy: abs(policy[0] - 1) - policy[1], PolicySpace(5, 2), searcher=name)
    assert (result.thresholds, result.evaluations, result.stop_reason) == ((1, 4), 15, "exhausted")


@pytest.mark.parametrize("name", ["random", *LIBRARIES])
def test_seeds_differ(name):
    assert path_of(name, 3, seed=0) != path_of(name, 3, seed=1)


def test_one_number_keeps_the_order_of_scores():
    scores = [Score(0, loss) for loss in (-1e308, -1, 0, 1e-300, 1, 1 + 1e-12, 1e308)]
    scores += [Score(miss, -1e308) for miss in (5e-324, 1, np.inf)]
    assert np.all(np.diff([one_number(score) for score in scores]) > 0)


def test_local_finds_the_papers_optimum_within_50(paper):
    result = optimize(soqn.Objective(paper), budget=50, workers=1)
    assert (result.thresholds, result.value) == ((0, 2, 13, 18), pytest.approx(5.3125197380, abs=1e-9))


def test_local_descends_in_a_huge_space():
    target = np.arange(22) ** 2 + 5
    result = optimize(lambda policy: np.square(policy - target).sum(), PolicySpace(1000, 12), budget=1000)
    assert result.value == 0


def test_local_leaves_a_local_optimum():
    def two_basins(policy):
        return min(bowl(policy), np.square(np.subtract(policy, (34, 36, 38, 39))).sum() - 1)

    assert optimize(two_basins, SPACE, budget=200).thresholds == (34, 36, 38, 39)


def test_local_trades_along_the_edge_of_a_requirement():
    """Within lower + upper <= 60, no single step gains, and the best is to give all to upper."""
    search, scores = SEARCHERS["local"]().start(PolicySpace(60, 2), np.random.default_rng(0), 120), {}
    while len(scores) < 120:
        for lower, upper in search.ask():
            scores[lower, upper] = Score(max(lower + upper - 60, 0), -lower - 2 * upper)
            search.tell((lower, upper), scores[lower, upper])
    assert min(scores, key=scores.get) == (1, 59)


def test_local_does_not_crawl_along_a_long_edge():
    """The nearest point to `wish` below a plane lies on that plane's normal, at a squared distance of 30 * 20**2."""
    wish, normal = np.array([300, 450, 700, 900]), np.array([1, 2, 3, 4])
    limit = normal @ (wish - 20 * normal)
    search, scores = SEARCHERS["local"]().start(PolicySpace(1000, 3), np.random.default_rng(0), 400), {}
    while len(scores) < 400:
        for policy in search.ask():
            scores[policy] = Score(max(normal @ policy / limit - 1, 0), np.square(policy - wish).sum())
            search.tell(policy, scores[policy])
    assert min(scores.values()) < Score(0, 1.02 * 30 * 20**2)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"overlap": True}, {"hysteresis": False}, {"choose": 2}], ids=str)
def test_local_agrees_with_the_grid(options):
    for seed in range(3):
        model = priced_network(np.random.default_rng(seed), capacity=11, nodes=1)
        objective, space = soqn.Objective(model), PolicySpace.of(model, **options)
        local = optimize(objective, space, budget=50, workers=1)
        assert local.value == optimize(objective, space, searcher="grid", workers=1).value


@pytest.mark.slow
@pytest.mark.parametrize("name", LIBRARIES)
def test_each_library_beats_random(name):
    revenue = cache(soqn.Objective(priced_network(np.random.default_rng(1), capacity=40, nodes=1)))

    def typical(searcher):
        options = {"searcher": searcher, "budget": 100, "direction": "maximize"}
        return median(optimize(revenue, SPACE, seed=seed, **options).value for seed in range(3))

    assert typical(name) > typical("random")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["local", *LIBRARIES])
def test_misses_guide_the_search_to_rare_policies(name):
    """The loss pulls away from the few that meet the requirement."""
    search = SEARCHERS[name]().start(SPACE, np.random.default_rng(0), 100)
    for _ in range(100):
        [policy] = search.ask()
        search.tell(policy, score := Score(max(sum(policy) - 14, 0), -sum(policy)))
        if not score.miss:
            break
    assert sum(policy) <= 14
    assert sum(sum(other) <= 14 for other in SPACE) < SPACE.size / 500


def test_optuna_takes_another_sampler_and_options():
    from optuna import logging, samplers

    verbosity = logging.get_verbosity()
    blind = path_of(Tpe("RandomSampler"))
    assert blind == path_of(Tpe(samplers.RandomSampler)) == path_of(Tpe(options={"n_startup_trials": 14}))
    assert blind != path_of("tpe")
    assert logging.get_verbosity() == verbosity


def test_nevergrad_takes_another_optimizer():
    import nevergrad as ng

    configured = ng.families.ParametrizedOnePlusOne(mutation="cauchy")
    assert path_of(Nevergrad("CauchyOnePlusOne")) == path_of(Nevergrad(configured)) != path_of("nevergrad")


def test_cma_is_the_variant_that_nevergrad_tuned_for_a_box():
    """Told that the coordinates are whole numbers, Nevergrad would choose another variant."""
    assert path_of(Nevergrad("CMA")) != path_of(Nevergrad("OldCMA"))
    search = Nevergrad("CMA").start(SPACE, np.random.default_rng(0), 100)
    search.ask()
    assert search._optimizer.optim.name == "CMAbounded"


def test_cma_needs_no_other_package_for_one_coordinate():
    line = PolicySpace(12, 2, hysteresis=False)
    assert optimize(sum, line, searcher=Nevergrad("CMA"), budget=5).evaluations == 5


def test_a_missing_package_is_named(monkeypatch):
    for module in ("cmaes", "torch", "fcmaes", "pybobyqa"):
        monkeypatch.setitem(sys.modules, module, None)
    for sampler, package in [("CmaEsSampler", "cmaes"), ("GPSampler", "torch")]:
        with pytest.raises(soqn.InputError, match=f"pip install {package}$"):
            Tpe(sampler)
    for optimizer, package in [("CMAstd", "fcmaes"), ("BOBYQA", "Py-BOBYQA")]:
        with pytest.raises(soqn.InputError, match=f"pip install {package}$"):
            optimize(sum, PolicySpace(12, 2, hysteresis=False), searcher=Nevergrad(optimizer), budget=5)
    assert len(path_of(Nevergrad("CMAstd"), 3)) == 3  # in more coordinates it needs none, even after that failure


def test_the_sampler_that_the_error_recommends_works():
    with pytest.raises(soqn.InputError) as refusal:
        Tpe(object())
    assert len(path_of(eval(str(refusal.value).split("apart: ")[1].rstrip(".")))) == 14


def test_bayes_takes_another_estimator_and_acquisition():
    from skopt.learning import ExtraTreesRegressor

    trees = Bayes(ExtraTreesRegressor(n_estimators=5))
    searchers = [Bayes(), trees, Bayes(acquisition="PI"), Bayes(acquisition="LCB", options={"kappa": 50})]
    assert len({tuple(path_of(searcher)) for searcher in searchers}) == 4
    assert path_of(trees) == path_of(trees)


@pytest.mark.slow
@pytest.mark.parametrize(
    "searcher",
    [Tpe("NSGAIISampler", {"population_size": 4}), *map(Nevergrad, ["TwoPointsDE", "NGOpt", "Cobyla"])],
    ids=repr,
)
def test_other_optimizers_keep_the_contract(searcher):
    check_searcher(searcher, budget=12)


@pytest.mark.slow
@pytest.mark.parametrize("searcher", [Bayes("RF"), Bayes("ET"), Nevergrad("CMA")], ids=["RF", "ET", "CMA"])
def test_other_options_repeat(searcher):
    assert path_of(searcher, 12) == path_of(searcher, 12) != path_of(searcher.name, 12)


@pytest.mark.slow
def test_the_process_exits_by_itself_and_quietly():
    script = """
from soqn.optimizers import Nevergrad, PolicySpace, optimize
import numpy as np
space = PolicySpace(40, 3)
for searcher in ("local", "grid", "random", "tpe", "nevergrad", "bayes", Nevergrad("NelderMead")):
    optimize(sum, space, searcher=searcher, budget=12)
waiting = Nevergrad("NelderMead").start(space, np.random.default_rng(0), 9)  # its thread waits for a tell
waiting.ask()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Tpe("tpesampler"), "Did you mean 'TPESampler'"),
        (lambda: Tpe(object()), "Give its class or name"),
        (lambda: Tpe(options={"seed": 1}), "seed comes from the search"),
        (lambda: Tpe(options={"n_startup": 1}), "n_startup"),
        (lambda: Tpe("BruteForceSampler"), 'use the searcher "grid"'),
        (lambda: Tpe("GridSampler"), 'use the searcher "grid"'),
        (lambda: Tpe("PartialFixedSampler"), "Pin thresholds in the space"),
        (lambda: Nevergrad("cma"), "Did you mean 'CMA'"),
        (lambda: Nevergrad(patience=0), "patience is 0"),
        (lambda: path_of(Nevergrad(lambda codes: None)), "Nevergrad failed with"),
        (lambda: Bayes("forest"), "Choose from: GP, RF"),
        (lambda: Bayes(acquisition="UCB"), "no acquisition 'UCB'"),
        (lambda: Bayes(options={"kappa": 1}), "no EI option 'kappa'"),
        (lambda: Bayes(memory=1), "memory is 1"),
    ],
)
def test_bad_options_are_refused(build, message):
    with pytest.raises(soqn.InputError, match=message):
        build()


def test_the_check_refuses_a_searcher_that_has_one_policy_to_offer():
    class Same:
        def start(self, space, rng, budget):
            self.ask = lambda: [next(iter(space))]
            return self

        def tell(self, policy, score):
            pass

    with pytest.raises(AssertionError, match="proposed only one policy"):
        check_searcher(Same())
