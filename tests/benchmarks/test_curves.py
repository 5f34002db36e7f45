from itertools import combinations

import numpy as np
import pytest

from benchmarks.curves.players import CONTENDERS, play
from benchmarks.curves.scores import share_to_match
from benchmarks.curves.tables import FAMILIES, CurveTable, runs
from benchmarks.problems import MissingData
from benchmarks.task import Task


def table(count, length=10):
    xs = np.linspace(0, 1, count)
    task = Task("line", {"x": {"low": 0, "high": 1}}, dict, rows=[{"x": x} for x in xs.tolist()])
    return CurveTable(task, xs[:, None] + 0.1 ** np.arange(1, length + 1))


def test_random_regret_is_the_mean_over_all_draws():
    small = table(9)
    small.losses[-1] = np.nan
    draws = [small.regrets[list(rows)].min() for rows in combinations(range(9), 3)]
    assert small.random_regret(3) == pytest.approx(np.mean(draws))


def test_a_trial_counts_once_its_steps_are_spent():
    line = table(101)
    chance = sum(line.random_regret(trials) for trials in (5, 10, 15, 20))
    assert line.score([(50, 10), (101, 2), (201, 0)]) == pytest.approx(0.24 / chance)
    quick, slow = {"whole": [(40, 9), (60, 3)]}, {"whole": [(200, 3)]}
    assert share_to_match([(line, quick)], [(line, slow)]) == 0.3
    assert share_to_match([(line, {"whole": [(9, 4)]})], [(line, slow)]) is None


@pytest.mark.parametrize("family", FAMILIES)
def test_tuning_shares_no_table_or_seed_with_the_report(family):
    try:
        tuning, reported = runs(family, tuning=True), runs(family)
    except MissingData as error:
        pytest.skip(str(error))
    assert reported and not {part for run in tuning for part in run} & {
        part for run in reported for part in run
    }


@pytest.mark.slow
@pytest.mark.parametrize("contender", CONTENDERS)
def test_all_start_alike_and_spend_the_same_steps(contender):
    record = play(table(300), contender, seed=1)
    assert record["whole"][0] == (10, np.random.default_rng(1).permutation(300)[0])
    assert record["whole"][-1][0] < 210
    assert (record["trials"] == 20) == (contender == "boflow-whole")


def test_a_curve_of_its_own_length_counts_by_its_best_step_if_so_taken():
    losses = np.array([[3, 1, 2, np.nan], [4, 3, 2, 1.5]])
    uneven = CurveTable(table(2).task, losses, np.array([3, 4]), "best")
    assert [uneven.result(0), uneven.result(1), uneven.curve(0).tolist()] == [1, 1.5, [3, 1, 2]]
