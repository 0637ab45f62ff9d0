"""A result as an Optuna study."""

import logging
import math

import pytest

from soqn import Objective, SoqnWarning
from soqn.optimizers import Design, PolicySpace, optimize

from support.campaigns import QUEUE, SPACE, bowl


def test_the_study_has_the_thresholds_and_keeps_to_the_requirements(caplog, monkeypatch):
    space = PolicySpace.of(QUEUE, fix={"lower_1": 0})
    result = optimize(Objective(QUEUE, require="p_loss<=0.035"), space, searcher="grid")
    assert result.feasible
    assert max(trial.value for trial in result.trials) > result.value
    import optuna

    monkeypatch.setattr(logging.getLogger("optuna"), "handlers", [caplog.handler])
    study = result.to_optuna()
    assert (caplog.text, optuna.logging.get_verbosity()) == ("", logging.INFO)
    assert study.best_params == dict(zip(space.names[1:], result.thresholds[1:], strict=True))
    assert [trial.value for trial in study.trials] == [trial.value for trial in result.trials]


def test_a_policy_without_a_value_is_a_failed_trial():
    with pytest.warns(SoqnWarning, match="NaN"):
        result = optimize(lambda policy: bowl(policy) if policy[0] else math.nan, SPACE)
    study = result.to_optuna()
    assert (sum(trial.state.name == "FAIL" for trial in study.trials), study.best_value) == (12, 1)


def test_a_menu_and_a_design_are_parameters():
    menu = optimize(Objective(QUEUE), PolicySpace.of(QUEUE, choose=2), searcher="random", budget=5)
    assert tuple(menu.to_optuna().best_params.values()) == menu.best.policy

    def build(capacity, kind):
        return QUEUE.with_regimes([1, 2, 3] if kind == "three" else [1, 3]).replace(capacity=capacity)

    with pytest.warns(SoqnWarning, match="invalid"):
        design = optimize(Design(build, capacity=[0, 3], kind=["two", "three"]))
    assert design.to_optuna().best_params.items() >= design.parameters.items()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optunas_plots_find_the_threshold_that_matters():
    from optuna.importance import get_param_importances
    from optuna.visualization.matplotlib import plot_parallel_coordinate

    space = PolicySpace(40, 3)
    study = optimize(lambda policy: abs(policy[2] - 20), space, searcher="random", budget=150).to_optuna()
    assert next(iter(get_param_importances(study))) == "lower_2"
    assert {label.get_text() for label in plot_parallel_coordinate(study).get_xticklabels()} >= set(space.names)
