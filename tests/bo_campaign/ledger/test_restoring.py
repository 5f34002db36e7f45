"""The journal, and restores for which it is damaged too."""

import logging
import random
import shutil
from pathlib import Path

import psutil
import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignBusy, CampaignError, LedgerDamaged
from bo_campaign.ledger import restoring
from tests.bo_campaign.campaigns import contents, make, play, propose
from tests.bo_campaign.lab.support import Lab, fill, load, yields
from tests.bo_campaign.ledger.stored import SOBOL, answers, cut, journal, overwrite, spoil_line
from tests.platforms import deletes_open_files


def lose_all_after(campaign, kept):
    """Destroy the ledger, and all of the journal after its first lines but its last witness."""
    campaign.ledger.path.write_bytes(b"")
    for number in range(kept, journal(campaign).read_bytes().count(b"\n")):
        spoil_line(journal(campaign), number)


@pytest.fixture
def told(tmp_path, no_mirror):
    """Trials 0 and 1 are pending in the journal's second line. Then 0, 2 and 3 get results."""
    campaign = make(tmp_path, SOBOL)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2)
        ledger.record(0, "completed", {"y": 0.375})
        play(ledger, 2.5, 3.5)
    return Lab(tmp_path, None, "c")


def test_each_commit_adds_one_line_and_leaves_the_others(tmp_path):
    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        propose(ledger, *(n / 100 for n in range(100)))
        for trial in range(100):
            before = journal(campaign).read_bytes()
            ledger.record(trial, "completed", {"y": 1})
            after = journal(campaign).read_bytes()
            assert after.startswith(before) and after[len(before) :].count(b"\n") == 1
            assert len(after) - len(before) < 1000


@pytest.mark.parametrize("fault", ["deleted", "behind", "torn", "zeroed", "no line break"])
def test_a_journal_that_has_lost_its_end_is_made_whole_by_the_next_write(lab, fault):
    path = journal(lab)
    data = path.read_bytes()
    behind = data[: data.rindex(b"\n", 0, -1) + 1]
    left = {"behind": behind, "torn": data[:-40], "zeroed": behind + bytes(99)}
    path.unlink() if fault == "deleted" else path.write_bytes(left.get(fault, data[:-1]))
    lab("tell", "--trial", 42, "y=1")
    before = answers(lab.ledger)
    lab.ledger.path.unlink()
    assert "No result is missing" in lab("restore").out
    assert answers(lab.ledger) == before


def test_restore_renews_a_damaged_journal_of_a_sound_ledger(lab):
    before = answers(lab.ledger)
    spoil_line(journal(lab), 5)
    assert "sound" in lab("restore").out
    lab.ledger.path.unlink()
    assert "No result is missing" in lab("restore").out
    assert answers(lab.ledger) == before


def test_whatever_strikes_both_files_a_restore_is_right_or_says_that_it_is_not(filled, tmp_path):
    truth = Campaign(filled / "closed/c.yaml").ledger.trials()
    for seed in range(12):
        campaign = Campaign(shutil.copytree(filled / "closed", tmp_path / str(seed)) / "c.yaml")
        data, rng = bytearray(journal(campaign).read_bytes()), random.Random(seed)
        place = rng.randrange(data.index(b"\n") + 1, len(data))
        data[place:] = data[place + rng.choice([1, 500, len(data)]) :]
        journal(campaign).write_bytes(data)
        overwrite(campaign.ledger.path, b'"y":17.125', b'"y":11.125')
        losses = campaign.restore().losses
        assert losses.next_trial == len(truth)
        for trial in campaign.ledger.results():
            assert trial.outcomes["y"] in (trial.id + 0.125, *[3.5, 3.75] * (trial.id == 3))


def test_a_restore_names_what_is_missing_and_uses_no_id_again(told):
    lose_all_after(told, 2)
    before = contents(told.folder / "c.boflow/backups")
    assert "Missing trials: 2-3" in told("restore", "--dry-run").out
    assert contents(told.folder / "c.boflow/backups") == before
    told("status", code=1)
    said = told("restore").out
    assert "Missing trials: 2-3" in said
    assert "may have had a result: 0-1" in said
    assert told.record() == [("pending", {"x": x}, {}, "") for x in (0.1, 0.2)]
    told("add", "--recipe", "x=0.7")
    assert [trial.id for trial in told.trials()] == [0, 1, 4]
    assert "no trial 2" in told.refuses("tell", "--trial", 2, "y=1")
    told.ledger.path.unlink()  # The gap survives a further restore.
    assert "No result is missing" in told("restore").out
    assert [trial.id for trial in told.trials()] == [0, 1, 4]


def test_missing_results_that_can_still_be_read_are_listed_for_import(told):
    spoil_line(journal(told), 3)  # The batch of trials 2 and 3.
    told.ledger.path.unlink()
    said = told("restore").out
    assert "trial 2: y = 2.5" in said
    (table,) = told.folder.glob("c.boflow/damaged/*/missing-results.csv")
    assert [row["y"] for row in load(table)] == ["2.5", "3.5"]
    told("import", table)
    assert sorted(t.outcomes["y"] for t in told.trials() if t.is_result) == [0.375, 2.5, 3.5]


def test_with_a_torn_journal_a_restore_does_not_claim_to_be_whole(told):
    (told.folder / "c.boflow/trials/7").mkdir(parents=True)
    told.ledger.path.unlink()
    cut(journal(told), 30)
    assert "cannot be told" in told("restore").out
    told("add", "--recipe", "x=0.7")
    assert [trial.id for trial in told.trials()] == [0, 1, 2, 3, 8]


def test_a_sheet_of_lost_trials_is_refused_by_tell_and_taken_by_import(tmp_path, no_mirror):
    lab = Lab(tmp_path)
    first = fill(lab.suggest("first.csv"), *yields(1, 2, 3, 4))
    kept = journal(lab).read_bytes().count(b"\n")
    second = fill(lab.suggest("second.csv", "--more"), *yields(5, 6, 7, 8))
    lose_all_after(lab, kept)
    lab("restore")
    lab("tell", first)
    assert [row["trial"] for row in load(lab.suggest("third.csv"))] == ["8", "9", "10", "11"]
    assert "a restore may have lost trials" in lab.refuses("tell", second)
    lab("import", second)
    assert [t.outcomes["yield"] for t in lab.trials() if t.is_result] == list(range(1, 9))


def test_an_open_campaign_follows_a_restore(told):
    campaign = Campaign.open(told.file)
    campaign.tell(1, 5.0)
    assert len(campaign.ledger.results()) == 4
    lose_all_after(campaign, 2)
    told("restore")
    campaign.tell(1, 6.0)
    assert [trial.outcomes for trial in campaign.ledger.trials()] == [{}, {"y": 6}]


@deletes_open_files
def test_results_that_arrive_after_the_ledger_was_deleted_are_restored(tmp_path):
    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 1.0)
        campaign.ledger.path.unlink()
        play(ledger, 2.0)
    assert campaign.restore().losses is None
    assert [trial.outcomes["y"] for trial in campaign.ledger.trials()] == [1, 2]


@deletes_open_files
def test_nothing_is_written_to_a_ledger_that_a_restore_has_put_aside(lab):
    with Campaign.open(lab.file).writing() as ledger:
        lab.ledger.path.unlink()
        lab("restore")
        with pytest.raises(CampaignError, match="replaced"):
            play(ledger, 1.0)
    assert "sound and holds 43 trials" in lab("restore").out


def test_a_transaction_that_never_committed_stays_out(tmp_path, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        propose(ledger, 0.1)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("bo_campaign.ledger.transactions.write_head", fail)
            ledger.record(0, "failed")
        assert b"failed" in journal(campaign).read_bytes()
        assert campaign.ledger.trial(0).is_open
        ledger.record(0, "completed", {"y": 1})
    campaign.ledger.path.unlink()
    assert campaign.restore().losses is None
    assert [t.status for t, _ in campaign.ledger.versions(0)] == ["pending", "completed"]


def test_a_result_is_recorded_where_no_backup_can_be(lab, caplog):
    campaign = Campaign.open(lab.file)
    shutil.rmtree(campaign.state / "backups")
    (campaign.state / "backups").touch()
    with caplog.at_level(logging.WARNING), campaign.writing() as ledger:
        play(ledger, 1.0, 2.0)
    assert caplog.text.count("no backup could be written") == 1
    assert len(lab.ledger.results()) == 44


def test_a_sound_ledger_a_new_campaign_and_a_live_run_are_left_alone(lab, tmp_path):
    before = lab.ledger.path.read_bytes()
    assert "nothing to restore" in lab("restore").out
    assert lab.ledger.path.read_bytes() == before
    new = make(tmp_path)
    assert not new.restore().damage and not new.state.exists()
    with new.running(print), pytest.raises(CampaignBusy):
        new.restore()


def test_a_ledger_that_is_held_open_as_on_windows_is_not_half_restored(lab, monkeypatch):
    def held(*_):
        raise PermissionError(13, "used by another process")

    cut(lab.ledger.path, 3000)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", held)
        patch.setattr(restoring, "CLOSING_SECONDS", 0)
        assert "open in another program" in lab("restore", code=1).err
    with pytest.raises(LedgerDamaged):
        lab.trials()
    assert "No result is missing" in lab("restore").out


def test_no_file_is_moved_or_removed_while_this_process_has_it_open(lab, monkeypatch):
    """Windows would refuse."""

    def guard(name):
        original = getattr(Path, name)

        def guarded(path, *arguments, **options):
            held = {file.path for file in psutil.Process().open_files()}
            assert not held & set(map(str, (path, *arguments)))
            moved.append(path.name)
            return original(path, *arguments, **options)

        monkeypatch.setattr(Path, name, guarded)

    moved = []
    for name in ("rename", "replace", "unlink"):
        guard(name)
    cut(lab.ledger.path, 3000)
    lab("restore")
    assert {"ledger.sqlite", "draft.sqlite"} <= set(moved)
