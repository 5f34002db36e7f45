import math

import pytest

from bo_campaign.record.trial import NewTrial
from bo_campaign.running.budget import Budget
from bo_campaign.running.stop_rules import StopReason
from tests.bo_campaign.campaigns import AUTOMATIC, BASIC, make, play, propose

SIZES = "strategy: {batch_size: 3, initial: 5}\n"


def run(campaign, outcome=lambda number: -number, count=None, **totals):
    """Follow the plans to the end; gives the number of trials in each batch, and the reason."""
    budget, sizes = Budget(campaign, **totals), []
    with campaign.writing() as ledger:
        while (plan := budget.plan(ledger, count)).count:
            sizes.append(plan.count * campaign.config.replicates)
            play(ledger, *[outcome(len(sizes))] * sizes[-1], kind=plan.kind)
    return sizes, plan.stop.text


@pytest.mark.parametrize(
    ("extra", "totals", "sizes"),
    [
        ("", {}, [5] + [3] * 10),
        ("budget: {batches: 2}", {}, [5, 3, 3]),
        ("budget: {batches: 0}", {}, [5]),
        ("budget: {batches: 2}", {"batches": 1}, [5, 3]),
        ("budget: {batches: 9, trials: 10}", {}, [5, 3, 2]),
        ("budget: {trials: 10}", {"trials": 4}, [4]),
        ("budget: {trials: 0}", {}, []),
        ("budget: {trials: 15}\nreplicates: 2", {}, [6, 6, 2]),
    ],
)
def test_whichever_total_comes_first_ends_the_campaign(tmp_path, extra, totals, sizes):
    assert run(make(tmp_path, AUTOMATIC + SIZES + extra), **totals)[0] == sizes


def test_a_larger_budget_continues(tmp_path):
    campaign = make(tmp_path, AUTOMATIC + SIZES)
    assert run(campaign, batches=1) == ([5, 3], "the budget of 1 batch is spent")
    assert run(campaign, batches=1)[0] == []
    assert run(campaign, batches=3)[0] == [3, 3]


@pytest.mark.parametrize(("imported", "sizes"), [(3, [2, 3, 3]), (7, [3, 3])])
def test_imported_results_count_towards_the_initial_design(tmp_path, imported, sizes):
    campaign = make(tmp_path, AUTOMATIC + SIZES)
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1})] * imported)
    assert run(campaign, batches=2)[0] == sizes


def test_refills_add_up_to_batches(tmp_path):
    campaign = make(tmp_path, AUTOMATIC + SIZES + "mode: async\nbudget: {batches: 2}")
    assert run(campaign, count=2)[0] == [2, 2, 1, 2, 2, 2]


def test_lost_trials_cost_nothing_and_open_ones_are_reserved(tmp_path):
    campaign = make(tmp_path, BASIC + SIZES + "budget: {trials: 4}")
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2, 0.3, kind="initial")
        assert Budget(campaign).plan(ledger).count == 1
        ledger.record(0, "lost"), ledger.record(1, "failed")
        assert Budget(campaign).plan(ledger).count == 2


def test_a_lab_campaign_has_no_default_budget(tmp_path):
    assert Budget(make(tmp_path)).describe() == "no limit"


def test_running_time_adds_up_over_resumes(tmp_path):
    campaign = make(tmp_path, AUTOMATIC + "budget: {time: 1h}")
    with campaign.running(print) as live:
        ledger = live.ledger
        ledger._origin -= 3000
        play(ledger, 1.0)
    with campaign.running(print) as live:
        ledger = live.ledger
        assert Budget(campaign).plan(ledger).count
        ledger._origin -= 700
        assert Budget(campaign).plan(ledger).stop.text == "the time budget of 1h is spent"


def test_patience_counts_batches_since_the_last_improvement(tmp_path):
    campaign = make(tmp_path, AUTOMATIC + SIZES + "stop: {patience: 2}")
    sizes, reason = run(campaign, lambda number: {1: 5, 2: 6, 3: 4}.get(number, 4.5))
    assert len(sizes) == 5
    assert "stop.patience" in reason


def test_a_used_up_space_opens_again_when_it_grows(tmp_path):
    (tmp_path / "rows.csv").write_text("x\n0.1\n")
    text = BASIC + "candidates: rows.csv"
    campaign = make(tmp_path, text)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, exhausted=True)
        assert Budget(campaign).plan(ledger).stop.reason is StopReason.USED_UP
    (tmp_path / "rows.csv").write_text("x\n0.1\n0.2\n")
    assert Budget(make(tmp_path, text)).plan(campaign.ledger).count


@pytest.mark.parametrize(("covered", "stops"), [(1.0, True), (0.2, False)])
def test_the_gain_rule_stops_only_once_little_is_left(tmp_path, covered, stops):
    campaign = make(tmp_path, AUTOMATIC + "stop: {expected_gain: 0.01}")
    with campaign.writing() as ledger:
        for trial in propose(ledger, *(covered * i / 20 for i in range(21))):
            ledger.record(trial.id, "completed", {"y": math.cos(4 * trial.params["x"])})
        assert ("stop.expected_gain" in str(Budget(campaign).plan(ledger).stop)) == stops
