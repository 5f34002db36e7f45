"""The operations, on typed values."""

import math
import shutil

import numpy as np
import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import Outdated
from bo_campaign.running.budget import Budget
from bo_campaign.running.stop_rules import StopReason
from bo_core.errors import InputError
from tests.bo_campaign.campaigns import AUTOMATIC, BASIC, make, play, propose

pytestmark = pytest.mark.usefixtures("no_mirror")
SOBOL = "strategy: {name: sobol, batch_size: 4, initial: 2}\n"


@pytest.fixture
def campaign(tmp_path):
    campaign = make(tmp_path, AUTOMATIC + SOBOL)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2, 0.3)
    return campaign


@pytest.mark.parametrize(
    ("outcomes", "status", "expected"),
    [
        (np.float32(0.5), None, ("completed", {"y": 0.5})),
        ({"y": 0, "other": 2}, None, ("completed", {"y": 0, "other": 2})),
        (math.nan, None, ("failed", {})),
        ({"y": None, "other": 2}, None, ("failed", {"other": 2})),
        ({"other": 2}, "failed", ("failed", {"other": 2})),
        (None, "lost", ("lost", {})),
    ],
)
def test_a_result_is_told_once_however_often_it_is_sent(campaign, outcomes, status, expected):
    assert len(campaign.tell(1, outcomes, status=status)) == 1
    assert len(campaign.tell(1, outcomes, status=status)) == 0
    trial = campaign.ledger.trial(1)
    assert (trial.status, trial.outcomes) == expected
    with pytest.raises(InputError, match="amend"):
        campaign.tell(1, 7.0)


@pytest.mark.parametrize(
    ("call", "path"),
    [
        (lambda c: c.tell(0, {"why": 1}), ("outcomes",)),
        (lambda c: c.tell(0), ("outcomes",)),
        (lambda c: c.tell(0, {"y": "1"}), ("outcomes", "y")),
        (lambda c: c.tell(0, {"y": 1, "y_sem": -1}), ("y_sem",)),
        (lambda c: c.tell(0, 1, status="dome"), ("status",)),
        (lambda c: c.tell(0, 1, params={"x": "much"}), ("x",)),
        (lambda c: c.amend(0, {"why": 1}), ("why",)),
        (lambda c: c.amend(0, {"x": None}), ("x",)),
        (lambda c: c.add(recipes=[{}]), ("recipe", "x")),
        (lambda c: c.add(repeats=[0], times=0), ("times",)),
        (lambda c: c.add(best=1), ("best",)),
        (lambda c: c.ask(1.5), ("n",)),
    ],
)
def test_an_error_names_its_field_and_changes_nothing(campaign, call, path):
    cursor = campaign.ledger.cursor()
    with pytest.raises(InputError) as caught:
        call(campaign)
    assert (caught.value.path, campaign.ledger.cursor()) == (path, cursor)


def test_the_best_settings_are_ranked_by_their_replicates_and_get_new_seeds(campaign):
    campaign.tell(0, 1.0), campaign.tell(1, 2.0), campaign.tell(2, 3.0)
    (lucky,) = campaign.add(repeats=[0]).added
    campaign.tell(lucky.id, 9.0)
    added = campaign.add(best=2, times=2).added
    assert [trial.params["x"] for trial in added] == [0.2, 0.2, 0.3, 0.3]
    assert len({trial.seed for trial in campaign.ledger.trials()}) == 8
    campaign.undo()
    assert len(campaign.ledger.trials()) == 4


def test_a_retry_forgets_the_failure(campaign):
    campaign.tell(0, 1.0), campaign.tell(1, status="failed"), campaign.tell(2, status="lost")
    assert [change.after.id for change in campaign.retry().changes] == [1]
    history = campaign.ledger.history()
    assert (len(history.results), history.pending) == (1, [{"x": 0.2}])
    with pytest.raises(InputError, match="only a failed, lost or stopped"):
        campaign.retry([2, 0])
    assert campaign.ledger.trial(2).status == "lost"


def test_a_run_takes_what_is_added_or_retried_but_not_what_was_asked_for(campaign):
    other = Campaign.open(campaign.path)
    with campaign.running(print) as run:
        kept, retried = other.ask(2).trials
        other.tell(retried.id, status="failed"), other.retry(), other.tell(1, 0.5)
        (added,) = other.add(recipes=[{"x": 0.9}]).added
        assert [trial.id for trial in run.due()] == [0, 2, retried.id, added.id]
        assert kept.params in run.ledger.history().pending
        assert run.start(1) is None


def test_a_running_trial_can_only_be_excluded_and_then_stays_so(campaign):
    other = Campaign.open(campaign.path)
    with campaign.running(print) as run:
        trial = run.start(0)
        with pytest.raises(InputError, match="being evaluated"):
            other.tell(0, 5.0)
        other.exclude([0])
        recorded = run.record(trial, status="completed", outcomes={"y": 1})
    assert (recorded.status, recorded.outcomes) == ("excluded", {"y": 1})


def test_a_preview_never_overwrites_what_came_after_it(campaign):
    first, unrelated = campaign.tell(0, 1.0, dry_run=True), campaign.tell(1, 3.0, dry_run=True)
    Campaign.open(campaign.path).tell(0, 2.0)
    with pytest.raises(Outdated):
        campaign.apply(first)
    campaign.apply(unrelated)
    assert [trial.outcomes for trial in campaign.ledger.trials()] == [{"y": 2}, {"y": 3}, {}]


def test_single_asks_add_up_to_batches(tmp_path):
    campaign = make(tmp_path, BASIC + SOBOL + "budget: {batches: 2}")
    while not (chosen := campaign.ask()).stop:
        campaign.tell(chosen.trials[0].id, 1.0)
    assert chosen.stop.reason is StopReason.BUDGET
    assert (len(campaign.ledger.trials()), Budget(campaign).batches_used(campaign.ledger)) == (
        10,
        2,
    )


def test_a_run_keeps_its_own_revision_when_the_file_is_edited_beside_it(campaign):
    with campaign.running(print):
        make(campaign.folder, AUTOMATIC + SOBOL + "seed: 1").add(repeats=[0])
        campaign.next_batch(Budget(campaign))
    assert [batch.revision for batch in campaign.ledger.batches()] == [1, 2, 1]


def test_a_campaign_whose_folder_was_deleted_starts_afresh(campaign):
    campaign.tell(0, 1.0)
    assert len(campaign.ledger.trials()) == 3
    shutil.rmtree(campaign.state)
    with campaign.writing() as ledger:
        play(ledger, 4.0)
    assert [(trial.id, trial.outcomes) for trial in campaign.ledger.trials()] == [(0, {"y": 4})]
