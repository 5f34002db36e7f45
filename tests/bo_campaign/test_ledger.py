import math
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignBusy, CampaignError
from bo_campaign.ledger import database, formats
from bo_campaign.record.trial import CurveStep, NewTrial
from bo_core.errors import InputError
from bo_core.records import Batch, Estimate, ModelSummary, Proposal, Result, typed_texts
from tests.bo_campaign.campaigns import contents, make, play, propose
from tests.bo_campaign.ledger.stored import answers


@pytest.fixture
def campaign(tmp_path):
    return make(tmp_path)


def standing(ledger):
    return [(t.id, t.status, t.params, t.outcomes, t.notes) for t in ledger.trials()]


def test_a_batch_is_read_back_whole(campaign):
    estimate = Estimate(1.0, 0.5, 1.5)
    model = ModelSummary("gp", {"y": {"noise": estimate}}, {"y": {"r_hat": 1.01}})
    proposals = [Proposal({"x": 0.1 + 0.2}, "explore", {"y": estimate})]
    with campaign.writing() as ledger:
        ledger.add_batch(Batch(proposals, {"walkers": [[1.5]]}, model, ["w"]), seconds={"fit": 2})
        ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1e30, "other": math.nan})])
    ledger = Campaign.open(campaign.path).ledger
    trial, batch, history = ledger.trial(0), ledger.batches()[0], ledger.history()
    assert (trial.reason, trial.prediction) == ("explore", {"y": estimate})
    assert (batch.model, batch.warnings, batch.seconds) == (model, ["w"], {"fit": 2})
    assert history.pending == [{"x": 0.1 + 0.2}]
    assert history.results == [Result({"x": 0.5}, {"y": 1e30})]
    assert (history.batch, history.state) == (2, {"walkers": [[1.5]]})
    assert math.isnan(ledger.trial(1).outcomes["other"])


def test_only_completed_and_failed_trials_teach(campaign):
    with campaign.writing() as ledger:
        propose(ledger, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
        ledger.record(3, "failed", error="NaN")
        ledger.record(0, "completed", {"y": 0})
        ledger.record(1, "lost")
        ledger.update(2, status="excluded")
        ledger.start(4)
        history = ledger.history()
    assert history.results == [Result({"x": 0.0}, {"y": 0}), Result({"x": 0.3}, failed=True)]
    assert history.pending == [{"x": 0.4}, {"x": 0.5}]


def test_a_retried_trial_keeps_its_identity(campaign):
    with campaign.writing() as ledger:
        first, other = propose(ledger, 0.1, 0.2)
        ledger.start(0), ledger.record(0, "lost", error="gone"), ledger.retry(0)
        again = ledger.start(0)
    assert (again.seed, again.params, again.error) == (first.seed, first.params, "")
    assert (again.attempts, again.losses) == (2, 1)
    assert first.seed != other.seed


def test_corrections_keep_the_plan_and_the_history(campaign):
    with campaign.writing() as ledger:
        propose(ledger, 0.1)
        with ledger.operation("tell", "tell a.csv"):
            ledger.update(0, status="completed", params={"x": 0.11}, outcomes={"y": 90})
        with ledger.operation("amend", "typo"):
            ledger.update(0, outcomes={"y": 9})
        with ledger.operation("tell", "the same again"):
            ledger.update(0, outcomes={"y": 9})
        assert ledger.undo()[0].description == "typo"
    trial = campaign.ledger.trial(0)
    assert (trial.planned, trial.params) == ({"x": 0.1}, {"x": 0.11})
    assert [(t.outcomes.get("y"), op and op.kind) for t, op in campaign.ledger.versions(0)] == [
        (None, None),
        (90, "tell"),
        (9, "amend"),
        (90, "undo"),
    ]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from(["import", "amend", "undo"]), st.integers(0, 9))))
def test_undo_always_returns_to_the_state_before(tmp_path_factory, steps):
    campaign, before = make(tmp_path_factory.mktemp("undo")), []
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2)
        for number, (step, pick) in enumerate(steps):
            if step == "undo" and before:
                ledger.undo()
                assert standing(ledger) == before.pop()
            elif step != "undo":
                before.append(standing(ledger))
                with ledger.operation(step, step):
                    if step == "import":
                        ledger.add_trials([NewTrial({"x": 0.5}, {"y": pick})])
                    else:
                        trial = ledger.trials()[pick % len(ledger.trials())]
                        ledger.update(trial.id, status="completed", outcomes={"y": 10 + number})
        assert standing(campaign.ledger) == standing(ledger)


def test_undo_never_overwrites_a_later_result(campaign):
    with campaign.writing() as ledger:
        propose(ledger, 0.1)
        with pytest.raises(InputError, match="nothing to undo"):
            ledger.undo()
        with ledger.operation("amend", "note"):
            ledger.update(0, notes="watch this")
        ledger.record(0, "completed", {"y": 1})
        with pytest.raises(InputError, match="run since"):
            ledger.undo()
        assert ledger.trial(0).outcomes == {"y": 1}


def test_a_failing_operation_records_nothing(campaign):
    with campaign.writing() as ledger:
        propose(ledger, 0.1)
        before = standing(ledger)
        with pytest.raises(InputError, match="no trial 7"), ledger.operation("tell", "half"):
            ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1})])
            ledger.update(0, status="failed")
            ledger.update(7, status="failed")
        assert standing(ledger) == standing(campaign.ledger) == before
        assert ledger.operations() == []
        assert propose(ledger, 0.2)[0].id == 1


def test_a_full_disk_is_a_clean_error_and_loses_nothing(campaign):
    with campaign.writing() as ledger:
        play(ledger, 1.0)
        with ledger.snapshot() as connection:
            connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(CampaignError, match=r"disk is full.*is safe"):
            ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1})] * 2000)
        assert len(ledger.trials()) == 1
    with campaign.writing() as ledger:
        assert [trial.id for trial in play(ledger, 2.0)] == [1]


def test_the_work_per_trial_does_not_grow_with_the_ledger(campaign):
    def instructions(ledger):
        steps = []
        with ledger.snapshot() as connection:
            connection.set_progress_handler(lambda: steps.append(1), 1)
            cursor = ledger.cursor()
            play(ledger, 1.0)
            assert len(ledger.changed_since(cursor)) == 1
            ledger.counts()
            connection.set_progress_handler(None, 1)
        return len(steps)

    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1})] * 10)
        early = instructions(ledger)
        ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1})] * 10_000)
        assert instructions(ledger) < 1.2 * early


def test_readers_and_the_writer_do_not_wait_for_each_other(campaign, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0)
    with campaign.writing() as ledger:
        play(ledger, 1.0)
        with ledger.transaction():
            play(ledger, 2.0)
            assert len(campaign.ledger.trials()) == 1
        with campaign.ledger.snapshot():
            play(ledger, 3.0)
            assert len(campaign.ledger.trials()) == 2
        assert len(campaign.ledger.trials()) == 3


def test_reading_leaves_the_folder_as_it_was(campaign):
    with campaign.writing() as ledger:
        play(ledger, 1.0)
    before = contents(campaign.state)
    assert len(campaign.ledger.history().results) == 1
    assert contents(campaign.state) == before


def test_threads_record_side_by_side(campaign):
    with campaign.writing() as ledger, ThreadPoolExecutor(8) as threads:
        propose(ledger, *(i / 50 for i in range(50)))
        list(threads.map(lambda i: ledger.record(i, "completed", {"y": i}), range(50)))
    assert [trial.outcomes["y"] for trial in campaign.ledger.trials()] == list(range(50))


def test_the_lock_dies_with_its_process_and_commits_survive(campaign):
    script = """
import sys
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import CurveStep, NewTrial
with Campaign.open(sys.argv[1]).running(print) as run:
    ledger = run.ledger
    ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1})])
    with ledger.transaction():
        ledger.add_trials([NewTrial({"x": 0.6}, {"y": 2})])
        print(flush=True)
        input()
"""
    command = [sys.executable, "-c", script, campaign.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        assert campaign.holder().pid == child.pid
        with pytest.raises(CampaignBusy, match=str(child.pid)), campaign.running(print):
            pass
        child.kill()
    assert campaign.holder() is None
    with campaign.running(print) as run:
        assert [trial.outcomes for trial in run.ledger.trials()] == [{"y": 1}]


def test_a_moved_campaign_is_the_same_campaign(tmp_path):
    (tmp_path / "old").mkdir()
    with make(tmp_path / "old").writing() as ledger:
        identity = ledger.campaign_id
    (tmp_path / "old").rename(tmp_path / "new ?#%20")
    assert Campaign.open(tmp_path / "new ?#%20" / "c.yaml").ledger.campaign_id == identity


@pytest.fixture
def version_one(campaign):
    campaign.state.mkdir()
    with closing(sqlite3.connect(campaign.ledger.path)) as connection:
        connection.executescript(Path(__file__).with_name("ledger_format_1.sql").read_text())
    return campaign


def test_a_ledger_of_format_one_is_read_and_continued(version_one):
    assert standing(version_one.ledger) == [
        (0, "completed", {"x": 0.26}, {"y": 1.5}, "cloudy"),
        (1, "pending", {"x": 0.75}, {}, ""),
    ]
    assert version_one.ledger.history().state == {"walkers": [[0.5]]}
    with version_one.writing() as ledger:
        ledger.undo()
        assert ledger.trial(0).params == {"x": 0.25}
        assert propose(ledger, 0.1)[0].id == 3


def test_a_ledger_of_format_two_is_read_and_continued(campaign):
    campaign.state.mkdir()
    with closing(sqlite3.connect(campaign.ledger.path)) as connection:
        connection.executescript(Path(__file__).with_name("ledger_format_2.sql").read_text())
    stored = make(campaign.folder, campaign.ledger.revisions()[-1].text)
    told, asked, stopped, queued = stored.ledger.trials()
    assert (float(told.outcomes["y"]), told.records) == (0.5, {"lot": "A7"})
    assert typed_texts(told.outcomes) == {"y": "<0.5"}
    assert (asked.status, asked.asked, queued.queued) == ("pending", True, True)
    assert stopped.result.stopped and stopped.result.step == 2
    assert stored.ledger.curve(2) == [CurveStep(1, {"y": 3}), CurveStep(2, {"y": 2})]
    assert [source.name for source in stored.problem.sources] == ["old.csv"]
    with stored.running(print) as run:
        assert run.due() == [queued]


def test_a_ledger_of_format_three_is_read_and_continued(campaign):
    campaign.state.mkdir()
    script = Path(__file__).with_name("ledger_format_3.sql").read_text(encoding="utf-8")
    with closing(sqlite3.connect(campaign.ledger.path)) as connection:
        connection.executescript(script)
    assert standing(campaign.ledger) == [
        (0, "completed", {"x": 0.25}, {"y": 2}, "trüb"),
        (1, "pending", {"x": 0.75}, {}, ""),
    ]
    assert campaign.ledger.history().state == {"walkers": [[0.5]]}
    assert campaign.ledger.curve(0) == [CurveStep(1, {"y": 3}), CurveStep(2, {"y": 2})]
    with campaign.writing() as ledger:
        assert ledger.undo()[1][0].notes == ""
        assert propose(ledger, 0.1)[0].id == 2


@pytest.mark.parametrize("number", [1, 2])
def test_an_upgrade_changes_no_answer_and_is_backed_up_at_once(campaign, number):
    campaign.state.mkdir()
    script = Path(__file__).with_name(f"ledger_format_{number}.sql").read_text(encoding="utf-8")
    with closing(sqlite3.connect(campaign.ledger.path)) as connection:
        connection.executescript(script)
    stored = make(campaign.folder, campaign.ledger.revisions()[-1].text)
    before = answers(stored.ledger)
    with stored.writing():
        pass
    assert answers(stored.ledger) == before
    stored.ledger.path.unlink()
    assert stored.restore().losses is None
    assert answers(stored.ledger) == before


def test_an_older_format_is_migrated_by_the_writer_alone(version_one, monkeypatch):
    def version():
        with closing(sqlite3.connect(version_one.ledger.path)) as connection:
            return connection.execute("PRAGMA user_version").fetchone()[0]

    step = """INSERT INTO facts VALUES ('new', '"yes"', NULL)"""
    monkeypatch.setattr(formats, "MIGRATIONS", [*formats.MIGRATIONS, step])
    assert (version_one.ledger.recall("new"), version()) == ("yes", 1)
    with version_one.writing() as ledger:
        assert (ledger.recall("new"), version()) == ("yes", len(formats.MIGRATIONS))
    monkeypatch.undo()
    with pytest.raises(CampaignError, match=r"has format \d+.*Upgrade"):
        version_one.ledger.trials()


def test_a_damaged_ledger_is_named_and_left_alone(campaign):
    campaign.state.mkdir()
    campaign.ledger.path.write_bytes(b"not a database" * 100)
    with pytest.raises(CampaignError, match="damaged"), campaign.writing():
        pass
    with pytest.raises(CampaignError, match="damaged"):
        campaign.ledger.trials()
    assert campaign.ledger.path.read_bytes() == b"not a database" * 100


def test_no_step_is_doubled_by_a_repeated_write_or_a_new_attempt(campaign):
    first, second = CurveStep(1, {"y": 3.0}), CurveStep(2, {"y": 2.0})
    with campaign.writing() as ledger:
        propose(ledger, 0.1), ledger.start(0)
        ledger.add_steps(0, [CurveStep(n, {"y": 9.0}) for n in (1, 2, 3)])
        cursor, _ = ledger.curve_since(0, 0)
        ledger.retry(0), ledger.start(0)
        ledger.add_steps(0, [first]), ledger.add_steps(0, [first, second])
        stopped = ledger.record(0, "stopped", {"y": 2})
        ledger.add_trials([NewTrial({"x": 0.5}, {"y": 2}, curve=[second])])
    assert (stopped.steps, stopped.result.stopped) == (2, True)
    assert campaign.ledger.curve(0) == [first, second]
    later = [campaign.ledger.curve_since(trial, cursor)[1] for trial in (0, 1)]
    assert later == [[first, second], [second]]
    assert [attempt.number for attempt in campaign.ledger.attempts(0)] == [1, 2]
    assert campaign.ledger.curve(0, attempt=1) == [CurveStep(n, {"y": 9}) for n in (1, 2, 3)]


def test_changes_and_revisions_say_who_made_them_and_why(tmp_path, monkeypatch, no_mirror):
    monkeypatch.setenv("LOGNAME", "ann")
    monkeypatch.setattr("socket.gethostname", lambda: "bench-3")
    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 1.0)
    campaign.amend(0, {"y": 2}, "misread")
    (operation,), (revision,) = campaign.ledger.operations(), campaign.ledger.revisions()
    assert (operation.who, operation.why, revision.who) == ("ann@bench-3", "misread", "ann@bench-3")
    with campaign.ledger.snapshot() as connection:
        changes = connection.execute("SELECT who, why FROM changes ORDER BY id").fetchall()
    assert changes == [("ann@bench-3", why) for why in ("", "", "misread")]
