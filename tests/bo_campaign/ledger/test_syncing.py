"""Git and Dropbox bring back older ledgers, and leave copies that have gone another way."""

import shutil
import subprocess

import pytest

from bo_campaign.campaign import Campaign
from tests.bo_campaign.campaigns import make, play, propose
from tests.bo_campaign.lab.support import Lab, load
from tests.bo_campaign.ledger.stored import SOBOL, answers, journal


@pytest.fixture
def lab(tmp_path, no_mirror):
    """Four trials are out."""
    (tmp_path / "lab").mkdir()
    with make(tmp_path / "lab", SOBOL).writing() as ledger:
        propose(ledger, 0.1, 0.2, 0.3, 0.4)
    return Lab(tmp_path / "lab", None, "c")


@pytest.fixture
def laptop(lab, tmp_path):
    """Does something to the campaign as it is now, as another machine would with its own copy."""
    start = shutil.copytree(lab.folder, tmp_path / "start")

    def on_laptop(act):
        here = lab.folder.rename(tmp_path / "here")
        shutil.copytree(start, lab.folder)
        act()
        there = lab.folder.rename(tmp_path / "there")
        here.rename(lab.folder)
        return Lab(there, None, "c")

    return on_laptop


def tell(lab, **results):
    for name, y in results.items():
        lab("tell", "--trial", name[1:], f"y={y}")


def results(lab):
    return {trial.id: trial.outcomes["y"] for trial in lab.ledger.results()}


@pytest.mark.skipif(not shutil.which("git"), reason="it needs git")
@pytest.mark.parametrize("back", [["checkout", "HEAD~", "--", "."], ["reset", "--hard", "HEAD~"]])
def test_an_older_ledger_from_git_is_noticed_and_restored(lab, back):
    def git(*words):
        author = ["-c", "user.name=a", "-c", "user.email=a@example.com"]
        subprocess.run(["git", *author, *words], cwd=lab.folder, check=True, capture_output=True)

    git("init"), git("add", "-A"), git("commit", "-m", "planned")
    tell(lab, t0=1, t1=2, t2=3, t3=4)
    before = answers(lab.ledger)
    git("add", "-A"), git("commit", "-m", "measured"), git(*back)
    for words in (["status"], ["tell", "--trial", 0, "y=9"]):
        assert "lost the latest" in lab(*words, code=1).err
    assert "No result is missing" in lab("restore").out
    assert answers(lab.ledger) == before


def test_a_newer_ledger_from_git_is_taken_and_journalled(lab, laptop):
    shutil.copy(laptop(lambda: tell(lab, t0=1)).ledger.path, lab.ledger.path)
    tell(lab, t1=2)
    lab.ledger.path.unlink()
    assert "No result is missing" in lab("restore").out
    assert results(lab) == {0: 1, 1: 2}


def test_a_longer_ledger_that_lacks_a_result_is_noticed_and_merged(lab, laptop):
    tell(lab, t0=1)
    shutil.copy(laptop(lambda: tell(lab, t1=2, t2=3)).ledger.path, lab.ledger.path)
    assert "gone another way" in lab("status", code=1).err
    assert "No result is missing" in lab("restore").out
    assert results(lab) == {0: 1, 1: 2, 2: 3}


@pytest.mark.parametrize(
    "name", ["ledger (Ann's conflicted copy).sqlite", "ledger-PC.sqlite", None]
)
def test_a_conflicted_copy_that_is_ahead_is_noticed_and_restored_whole(lab, laptop, name):
    def go_on():
        tell(lab, t0=1, t1=2, t2=3, t3=4)
        with Campaign.open(lab.file).writing() as ledger:
            play(ledger, 5.0)

    other = laptop(go_on)
    if name:
        shutil.copy(other.ledger.path, lab.ledger.path.with_name(name))
    else:
        shutil.copy(journal(other), journal(lab).with_name("journal (conflicted copy)"))
    assert (name or "journal (conflicted copy)") in lab("status", code=1).err
    assert "No result is missing" in lab("restore").out
    assert answers(lab.ledger) == answers(other.ledger)
    assert "sound" in lab("restore").out


def test_of_two_copies_that_both_went_on_no_result_is_dropped_unsaid(lab, laptop):
    def go_on():
        tell(lab, t0=1, t1=20, t2=3)
        with Campaign.open(lab.file).writing() as ledger:
            play(ledger, 50.0)

    tell(lab, t0=1, t1=2, t3=4)
    with Campaign.open(lab.file).writing() as ledger:
        play(ledger, 5.0, 6.0)
    shutil.copy(laptop(go_on).ledger.path, lab.ledger.path.with_name("ledger 2.sqlite"))
    said = lab("restore").out
    assert results(lab) == {0: 1, 1: 2, 2: 3, 3: 4, 4: 5, 5: 6}
    (table,) = lab.folder.glob("c.boflow/damaged/*/missing-results.csv")
    assert [float(row["y"]) for row in load(table)] == [20, 50] and "trial 1: y = 20" in said


def test_a_copy_that_holds_nothing_more_is_no_damage(lab, tmp_path):
    shutil.copy(lab.ledger.path, lab.ledger.path.with_name("ledger - Copy.sqlite"))
    with make(tmp_path).writing() as other:
        play(other, 1.0, 2.0)
    shutil.copy(other.path, lab.ledger.path.with_name("ledger of another.sqlite"))
    tell(lab, t0=1)
    assert "sound" in lab("restore").out
