import math

import numpy as np
import pytest

from bo_core import Optimizer
from bo_core.records import CHECK, History, Result
from bo_core.stopping import Stopper
from bo_core.stopping.checks import worth_checking
from bo_core.stopping.projection import training_columns
from tests.bo_core.stopping.support import QUICK, decay, problem, stopped, whole
from tests.bo_core.stopping.test_rule import usual_stop


def pruned(curve, step, x):
    return Result(
        {"x": x}, {"loss": curve[step - 1][1]}, False, True, {"loss": curve[:step]}, {}, True
    )


def checked(curve, x):
    return Result({"x": x}, {"loss": curve[-1][1]}, curves={"loss": curve}, is_check=True)


def cut_late(floor, plateau):
    """The rate is cut at step 30, and only then does the noise of a high one go."""
    return [(step, loss + plateau * (step <= 30)) for step, loss in decay(floor)]


TESTED = [whole(decay(floor), x) for floor, x in ((0.3, 0.1), (0.6, 0.2), (0.7, 0.3), (0.8, 0.4))]
LOSERS = [pruned(decay(floor), 4, x) for floor, x in ((0.5, 0.9), (0.9, 0.25), (2.0, 0.5))]


def test_where_the_best_trial_surged_late_another_may_trail_it_further():
    surged, steady = (Stopper(problem(), [whole(cut_late(0.3, cut))]) for cut in (0.1, 0))
    assert usual_stop(surged, cut_late(0.2, 0.4)) is None
    assert usual_stop(steady, cut_late(0.2, 0.4)) < 30
    assert usual_stop(surged, decay(2.0)) <= 4


def test_a_trial_may_trail_as_far_as_the_best_one_did():
    overtaken = Stopper(problem(), [whole(decay(0.3, speed=3)), whole(decay(0.2))])
    alone = Stopper(problem(), [whole(decay(0.2))])
    level_from_the_start = [(step, 0.75) for step in range(1, 51)]
    assert usual_stop(alone, level_from_the_start) == 3
    assert 3 < usual_stop(overtaken, level_from_the_start) < 12


def test_a_check_that_ends_well_spares_trials_like_it():
    like_it = cut_late(0.2, 0.45)
    assert (
        usual_stop(Stopper(problem(), [*TESTED, checked(cut_late(0.31, 0.5), 0.9)]), like_it)
        is None
    )
    assert usual_stop(Stopper(problem(), [*TESTED, checked(decay(0.81), 0.9)]), like_it) < 30


def test_checks_take_a_small_share_and_one_that_ends_well_earns_another():
    def due(*results, is_last=False, **more):
        history = History([*TESTED, whole(decay(1.0), 0.0), *results], **more)
        return [point["x"] for point in worth_checking(problem(), history, is_last)]

    assert due(*LOSERS[:2]) == due(*LOSERS[:2], is_last=True) == []
    assert worth_checking(problem(), History([*TESTED[:2], *LOSERS])) == []
    assert due(*LOSERS) == [0.9]
    assert due(*LOSERS, pending=[{"x": 0.9}], checking=1) == []
    assert due(*LOSERS, checked(decay(0.9), 0.9)) == []
    assert len(due(*LOSERS, checked(decay(0.9), 0.9), is_last=True)) == 1
    assert len(due(*LOSERS, checked(decay(0.1), 0.9))) == 1
    assert due(*(stopped(decay(0.5), 4, x) for x in (0.6, 0.7, 0.8, 0.9))) == []


def test_a_setting_that_has_run_on_teaches_by_its_end_alone():
    losses = training_columns(problem(), [*TESTED, LOSERS[0], checked(decay(0.1), 0.9)])["loss"]
    assert math.isnan(losses[-2]) and losses[-1] == decay(0.1)[-1][1]


@pytest.mark.parametrize("resumes", [False, True])
def test_an_optimizer_asks_for_the_setting_again_and_lets_it_end(resumes):
    optimizer = Optimizer({"x": {"low": 0, "high": 1}}, {"minimize": "loss"}, early_stopping=True)
    reached = {}
    for x in (0.2, 0.15, 0.1, 0.05, 0.0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9):
        for step, loss in decay(4 * x):
            reached[x] = step
            if not optimizer.report({"x": x}, step, loss):
                break
        else:
            optimizer.tell({"x": x}, loss)
    point, _ = optimizer.ask(2)
    assert optimizer.last_batch.proposals[0].reason == CHECK and reached[point["x"]] < 50
    assert optimizer.ask(1) and optimizer.last_batch.proposals[0].reason != CHECK
    rest = decay(4 * point["x"])[reached[point["x"]] if resumes else 0 :]
    assert all(optimizer.report(point, step, loss) for step, loss in rest)
    optimizer.tell(point, rest[-1][1])
    steps = [step for step, _ in optimizer.results[-1].curves["loss"]]
    assert optimizer.results[-1].completed and (steps[0], steps[-1]) == (1, 50)


def best_under_a_late_cut(seed, early_stopping):
    space = {"rate": {"low": 0, "high": 1}, "decay": {"low": 0, "high": 1}}
    optimizer = Optimizer(
        space, {"minimize": "loss"}, seed=seed, early_stopping=early_stopping, model=QUICK
    )
    spent = 0
    while spent < 1000:
        (point,) = optimizer.ask()
        rate = point["rate"]
        floor = 0.2 + 0.5 * (rate - 0.8) ** 2 + 0.3 * (point["decay"] - 0.4) ** 2
        for step in range(1, 51):
            noise = 0.9 * rate**3 * math.exp(-max(step - 30, 0) / 2)
            loss, spent = floor + noise + 0.8 * math.exp(-step * (0.1 + 0.4 * rate)), spent + 1
            if not optimizer.report(point, step, loss):
                break
        else:
            optimizer.tell(point, loss)
    return min(result.outcomes["loss"] for result in optimizer.results if result.completed)


def test_where_high_rates_win_only_after_the_cut_stopping_loses_nothing():
    """The optimum is 0.2. A rule that trusts the early steps ends near 0.24."""
    assert np.mean([best_under_a_late_cut(seed, {"max_step": 50}) for seed in range(4)]) < 0.205
