import os
import sys
import time

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.lab import inbox
from bo_core.errors import InputError
from tests.bo_campaign.lab.support import REACTION, fill, load, save, yields


@pytest.fixture
def look(lab):
    lab.file.write_text(REACTION + "inbox: sheets/\nbudget: {trials: 8}", encoding="utf-8")

    def look(age=60):
        for path in lab.folder.glob("sheets/*"):
            os.utime(path, (time.time() - age,) * 2)
        return inbox.process_inbox(Campaign.open(lab.file))

    return look


def test_a_campaign_runs_through_its_inbox(lab, look):
    first = look().written
    assert look().written is None
    fill(first, *yields(1, 2))
    assert look().written is None and first.exists()
    assert lab.ledger.counts() == {"completed": 2, "pending": 2}
    fill(first, {}, {}, {"yield": 3}, {"status": "lost"})
    second = look().written
    assert (first.parent / "done" / first.name).exists() and not first.exists()
    fill(second, *yields(4, 5, 6, 7))
    last = look()
    assert last.finished is None and len(load(last.written)) == 1
    save(first.with_name("mine.csv"), [{"trial": 8, "yield": 8}])
    assert "budget" in look().finished


def test_a_refused_sheet_is_put_aside_with_the_reason(lab, look):
    sheet = fill(look().written, *yields(1, "<2"))
    typed = sheet.read_bytes()
    assert "refused" in look().lines[0]
    aside = sheet.parent / "refused" / sheet.name
    assert aside.read_bytes() == typed and lab.ledger.counts() == {"pending": 4}
    assert "cell E3" in aside.with_name(sheet.name + ".txt").read_text(encoding="utf-8")
    fill(aside, *yields(1, 2, 3, 4)).rename(sheet)
    assert look().written and lab.ledger.counts()["completed"] == 4


def test_a_file_that_is_being_written_is_left_alone(lab, look, monkeypatch):
    sheet = fill(look().written, *yields(1, 2, 3, 4))
    whole = sheet.read_bytes()

    def is_left_alone(report):
        return "left alone" in report.lines[0] and lab.ledger.counts() == {"pending": 4}

    with monkeypatch.context() as patch:
        patch.setattr(inbox, "QUIET_SECONDS", 300)
        assert is_left_alone(look(age=0))
    for name in (f"~${sheet.name}", f".~lock.{sheet.name}#"):
        sheet.with_name(name).touch()
        assert is_left_alone(look())
        sheet.with_name(name).unlink()
    if sys.platform == "linux":
        with sheet.open("ab"):
            assert is_left_alone(look())
    sheet.write_bytes(whole[:1000])
    assert is_left_alone(look())
    sheet.write_bytes(whole)
    assert look().written


def test_undo_holds_for_a_sheet_that_stays_in_the_inbox(lab, look):
    fill(look().written, *yields(1))
    look()
    lab("undo")
    look()
    assert lab.ledger.counts() == {"pending": 4}


def test_a_batch_whose_sheet_could_not_be_written_gets_it_later(lab, look, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(CampaignError, match="No space"):
        patch.setattr("pathlib.Path.write_bytes", full_disk)
        look()
    assert [row["trial"] for row in load(look().written)] == [0, 1, 2, 3]


def test_a_campaign_without_an_inbox(lab):
    with pytest.raises(InputError, match="inbox: sheets/"):
        inbox.process_inbox(Campaign.open(lab.file))
