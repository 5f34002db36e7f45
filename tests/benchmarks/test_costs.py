import numpy as np
import pytest

from benchmarks.costs.players import CONTENDERS, play
from benchmarks.costs.tables import FAMILIES, PricedTable, runs
from benchmarks.problems import MissingData
from benchmarks.task import Task


def line(count=300, **levels):
    xs = np.linspace(0, 1, count)
    task = Task("line", {"x": {"low": 0, "high": 1}}, dict, rows=[{"x": x} for x in xs.tolist()])
    return PricedTable(task, xs, np.ones(count), **levels)


def test_a_trial_counts_once_it_is_paid_for_and_random_search_scores_1():
    table = line(101)
    assert table.total_regret([(5, 10), (10.5, 2), (26, 0)]) == pytest.approx(2 * 0.1 + 3 * 0.02)
    least_of_so_many = sum(1 / (trials + 1) for trials in table.checkpoints)
    assert table.random_regret == pytest.approx(least_of_so_many, rel=0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_tuning_shares_no_table_or_seed_with_the_report(family):
    try:
        tuning, reported = runs(family, tuning=True), runs(family)
    except MissingData as error:
        pytest.skip(str(error))
    assert not {part for run in tuning for part in run} & {part for run in reported for part in run}


@pytest.mark.slow
@pytest.mark.parametrize("contender", CONTENDERS[:3])
def test_all_pay_for_both_levels_from_one_budget(contender):
    record = play(line(cheap=np.linspace(5, 9, 300), ratio=0.1), contender, seed=1)
    # One may leave a cheap trial's worth unspent, and another begin a full one just before the end.
    assert 199 <= 10 * len(record["full"]) + record["cheap"] <= 210
    assert (record["cheap"] == 0) == (contender == "boflow-plain")
