"""Backups, and restores for which the journal is damaged too."""

import logging
import shutil
from pathlib import Path

import psutil
import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignBusy, CampaignError, LedgerDamaged
from bo_campaign.ledger import backups, restoring
from bo_campaign.record.trial import NewTrial
from tests.bo_campaign.campaigns import contents, make, play, propose
from tests.bo_campaign.ledger.stored import SOBOL, answers, cut, overwrite
from tests.bo_campaign.sheets.lab import Lab, fill, load, yields


def files(lab, ending):
    return sorted(lab.ledger.path.parent.glob(f"backups/*.{ending}"))


def lose_all_since_the_last_backup(campaign):
    campaign.ledger.path.write_bytes(b"")
    max(campaign.state.glob("backups/*.journal")).unlink()


@pytest.fixture
def told(tmp_path, no_mirror):
    """Trials 0 and 1 are pending in the only backup. Since then 0, 2 and 3 have results."""
    campaign = make(tmp_path, SOBOL)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2)
        shutil.rmtree(campaign.state / "backups")
        ledger.record(0, "completed", {"y": 0.375})
        play(ledger, 2.5, 3.5)
    return Lab(tmp_path, None, "c")


def test_backups_rotate_and_an_older_one_stands_in_for_a_damaged_one(lab):
    before = answers(lab.ledger)
    assert len(files(lab, "sqlite")) == len(files(lab, "journal")) == backups.KEPT
    assert files(lab, "sqlite")[0].stem > "000001"
    cut(lab.ledger.path, 3000)
    cut(files(lab, "sqlite")[-1], 500)
    overwrite(files(lab, "sqlite")[-2], b'"y":7.125', b'"y":1.125')
    assert "No result is missing" in lab("restore").out
    assert answers(lab.ledger) == before


def test_a_young_campaign_is_rebuilt_from_its_journal_alone(tmp_path):
    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 1.0, 2.0)
    before = answers(campaign.ledger)
    for file in list(campaign.state.rglob("*.sqlite")):
        file.unlink()
    assert campaign.restore().losses is None
    assert answers(campaign.ledger) == before


def test_copying_for_backups_stays_in_proportion_to_what_is_written(tmp_path, monkeypatch):
    copied, copy = [], backups.copy_database
    campaign = make(tmp_path)

    def measure(source, target):
        copy(source, target)
        copied.append(source.execute("PRAGMA page_count").fetchone()[0])

    monkeypatch.setattr(backups, "copy_database", measure)
    with campaign.writing() as ledger:
        for _ in range(150):
            ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1}, notes="n" * 8000)])
    assert len(copied) < 20
    assert sum(copied) < 6 * copied[-1]


def test_a_restore_names_what_is_missing_and_uses_no_id_again(told):
    lose_all_since_the_last_backup(Campaign(told.file))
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


@pytest.mark.parametrize("source", ["journal", "ledger"])
def test_missing_results_that_can_still_be_read_are_listed_for_import(told, source):
    (journal,) = files(told, "journal")
    if source == "journal":  # Without its third line, the later ones lead on from nowhere.
        overwrite(journal, b'"why"', b'"who"')
        told.ledger.path.unlink()
    else:
        journal.unlink()
        overwrite(told.ledger.path, b"why", b"who")
    said = told("restore").out
    assert "trial 2: y = 2.5" in said
    (table,) = told.folder.glob("c.boflow/damaged/*/missing-results.csv")
    assert [row["y"] for row in load(table)][-2:] == ["2.5", "3.5"]
    told("import", table)
    assert sorted(t.outcomes["y"] for t in told.trials() if t.is_result) == [0.375, 2.5, 3.5]


def test_without_a_witness_a_restore_does_not_claim_to_be_whole(told):
    (told.folder / "c.boflow/trials/7").mkdir(parents=True)
    for file in told.folder.glob("c.boflow/ledger.*"):
        file.unlink()
    assert "cannot be told" in told("restore").out
    told("add", "--recipe", "x=0.7")
    assert [trial.id for trial in told.trials()] == [0, 1, 2, 3, 8]


def test_a_sheet_of_lost_trials_is_refused_by_tell_and_taken_by_import(tmp_path, no_mirror):
    lab = Lab(tmp_path)
    first = fill(lab.suggest("first.csv"), *yields(1, 2, 3, 4))
    shutil.rmtree(tmp_path / "reaction.boflow/backups")
    second = fill(lab.suggest("second.csv", "--more"), *yields(5, 6, 7, 8))
    lose_all_since_the_last_backup(Campaign(lab.file))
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
    lose_all_since_the_last_backup(campaign)
    told("restore")
    campaign.tell(1, 6.0)
    assert [trial.outcomes for trial in campaign.ledger.trials()] == [{}, {"y": 6}]


def test_results_that_arrive_after_the_ledger_was_deleted_are_restored(tmp_path):
    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 1.0)
        campaign.ledger.path.unlink()
        play(ledger, 2.0)
    assert campaign.restore().losses is None
    assert [trial.outcomes["y"] for trial in campaign.ledger.trials()] == [1, 2]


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
        ledger.record(0, "completed", {"y": 1})
    for file in (campaign.ledger.path, max(campaign.state.glob("backups/*.sqlite"))):
        file.unlink()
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
