"""Damage is noticed, or changes no answer."""

import os
import random
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import LedgerDamaged
from bo_campaign.ledger import opening
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import CurveStep
from tests.bo_campaign.campaigns import contents, make, play
from tests.bo_campaign.lab.support import Lab
from tests.bo_campaign.ledger.stored import QUESTIONS, answers, cut, overwrite

PAGE = 4096
DAMAGES = {
    "3,000 bytes cut": lambda path: cut(path, 3000),
    "500 bytes cut": lambda path: cut(path, 500),
    "a page cut": lambda path: cut(path, PAGE),
    "cut to nothing": lambda path: path.write_bytes(b""),
    "deleted": lambda path: path.unlink(),
    "a digit of a result": lambda path: overwrite(path, b'"y":17.125', b'"y":11.125'),
    "the format's number": lambda path: put(path, 63, b"\x09"),
    "an older format's number": lambda path: put(path, 63, b"\x02"),
    "an earlier copy": lambda path: shutil.copy(path.with_name("earlier"), path),
    "edited by hand": lambda path: execute(path, "DELETE FROM changes WHERE trial = 42"),
}


def put(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def execute(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(sql)


@pytest.mark.parametrize("damage", DAMAGES.values(), ids=DAMAGES)
def test_commands_refuse_a_damaged_ledger_and_restore_brings_all_of_it_back(lab, damage):
    path, before = lab.ledger.path, answers(lab.ledger)
    damage(path)
    damaged = path.read_bytes() if path.exists() else None
    for words in (["status"], ["trials"], ["sync"], ["tell", "--trial", 42, "y=1"]):
        assert "the ledger is damaged" in lab(*words, code=1).err
    assert "No result is missing" in lab("restore").out
    assert answers(lab.ledger) == before
    kept = [file.read_bytes() for file in path.parent.glob("damaged/*/ledger.sqlite")]
    assert kept == ([] if damaged is None else [damaged])
    lab("tell", "--trial", 42, "y=1")


@pytest.mark.parametrize("size", [None, 0, 5000, -100])
def test_a_lost_or_cut_write_ahead_log_is_noticed(killed, filled, size):
    log = killed.folder / "c.boflow/ledger.sqlite-wal"
    log.unlink() if size is None else log.write_bytes(log.read_bytes()[:size])
    assert "lost the latest" in killed("status", code=1).err
    killed("restore")
    assert answers(killed.ledger) == answers(Campaign(filled / "closed/c.yaml").ledger)


def test_a_kill_is_no_damage(killed, filled):
    assert answers(killed.ledger) == answers(Campaign(filled / "closed/c.yaml").ledger)
    assert "sound" in killed("restore").out


def test_another_campaign_s_ledger_is_not_taken_for_this_one(lab, tmp_path):
    other = make(tmp_path)
    with other.writing() as ledger:
        play(ledger, 1.0)
    shutil.copy(lab.ledger.path, other.ledger.path)
    with pytest.raises(LedgerDamaged, match="replaced by another"):
        other.ledger.trials()
    other.restore()
    assert [trial.outcomes for trial in other.ledger.trials()] == [{"y": 1}]


@pytest.mark.parametrize(
    "trace", ["trials/0/output.log", "view-12345678.json", "ledger.sqlite-wal"]
)
def test_a_deleted_ledger_of_an_older_format_is_missed_too(tmp_path, trace):
    campaign = make(tmp_path)
    (campaign.state / trace).parent.mkdir(parents=True)
    (campaign.state / trace).touch()
    with pytest.raises(LedgerDamaged, match="missing"):
        campaign.ledger.trials()


@pytest.mark.parametrize("name", ["3,000 bytes cut", "500 bytes cut", "cut to nothing"])
def test_a_cut_ledger_of_format_one_is_refused_and_left_alone(tmp_path, name):
    stored = os.path.join(os.path.dirname(__file__), "../../released/stored/format-1/lab")
    lab = Lab(tmp_path, None, "lab")
    shutil.copy(f"{stored}.yaml", lab.file)
    lab.ledger.path.parent.mkdir()
    shutil.copy(f"{stored}.state/ledger.sqlite", lab.ledger.path)
    DAMAGES[name](lab.ledger.path)
    damaged = lab.ledger.path.read_bytes()
    assert "the ledger is damaged" in lab("status", code=1).err
    assert "no sound backup" in lab("restore", code=1).err
    assert lab.ledger.path.read_bytes() == damaged


def test_a_ledger_that_was_read_before_is_checked_again(lab):
    ledger = lab.ledger
    ledger.trials()
    overwrite(ledger.path, b"a typo", b"a tyre")
    with pytest.raises(LedgerDamaged):
        ledger.operations()


def test_damage_that_no_command_reads_never_gets_into_the_journal(lab, monkeypatch):
    monkeypatch.setattr(opening, "THOROUGH_BYTES", 0)
    overwrite(lab.ledger.path, b'{"y":49.0}', b'{"y":41.0}')
    campaign = Campaign.open(lab.file)
    with campaign.writing() as ledger:
        play(ledger, 1.0)
        backups = contents(campaign.state / "backups")
        with pytest.raises(LedgerDamaged, match="steps"), ledger.transaction():
            ledger.add_base()
    assert contents(campaign.state / "backups") == backups
    assert campaign.restore().trials == 44
    assert campaign.ledger.curve(0)[2] == CurveStep(3, {"y": 49})


def test_tools_that_keep_the_content_do_no_damage(lab):
    before = answers(lab.ledger)
    execute(lab.ledger.path, "CREATE VIEW mine AS SELECT * FROM trials; ANALYZE; VACUUM")
    assert answers(lab.ledger) == before


def damage_at_random(path, rng):
    """Cuts and overwritten bytes. The file keeps its time, as it does when a disk fails."""
    data, status = bytearray(path.read_bytes()), path.stat()
    used = [index for index in rng.sample(range(len(data)), 200) if data[index]]
    digits = [index for index in used if chr(data[index]).isdigit()]
    page, other = (PAGE * rng.randrange(len(data) // PAGE) for _ in range(2))
    match rng.choice(["cut", "cut", "bit", "digit", "run", "page head", "file head", "page"]):
        case "cut":
            del data[rng.choice([page, rng.randrange(len(data)), -rng.randint(1, PAGE)]) :]
        case "bit":
            data[used[0]] ^= 1 << rng.randrange(8)
        case "digit":
            data[(digits or used)[0]] ^= 1
        case "run":
            count = min(rng.choice([4, 64, 512]), len(data) - used[0])
            data[used[0] : used[0] + count] = rng.choice([bytes(count), rng.randbytes(count)])
        case "page head":
            data[page + rng.randrange(40)] = rng.randrange(256)
        case "file head":
            data[rng.randrange(16, 108)] = rng.randrange(256)
        case "page":
            data[page : page + PAGE] = rng.choice([bytes(PAGE), data[other : other + PAGE]])
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(16, 516), marks=pytest.mark.slow)], ids=["8", "500"]
)
def test_seeded_damage_is_noticed_or_harmless(filled, tmp_path, monkeypatch, no_mirror, seeds):
    """A quarter hits the log that a kill left. Half get the audit of a large ledger."""
    truth, endings = answers(Campaign(filled / "closed/c.yaml").ledger), Counter()
    for seed in seeds:
        rng, in_log = random.Random(seed), seed % 8 >= 6
        monkeypatch.setattr(opening, "THOROUGH_BYTES", 10**9 * (seed % 2))
        folder = shutil.copytree(filled / ("killed" if in_log else "closed"), tmp_path / "a")
        campaign = Campaign(folder / "c.yaml")
        path = campaign.ledger.path
        damage_at_random(path.with_name(path.name + "-wal") if in_log else path, rng)
        ledger, refused = Ledger(path, campaign.document.data), False
        for name in rng.sample(sorted(QUESTIONS), len(QUESTIONS)):
            try:
                with ledger.snapshot():
                    assert QUESTIONS[name](ledger) == truth[name], (seed, name)
            except LedgerDamaged:
                refused = True
        try:
            campaign.tell(42, 0.5)
        except LedgerDamaged:
            campaign.restore()
            assert answers(campaign.ledger) == truth, seed
            campaign.tell(42, 0.5)
        assert campaign.restore().losses is None, seed
        *earlier, told = Campaign(folder / "c.yaml").ledger.trials()
        assert (earlier, told.outcomes) == (truth["trials"][:-1], {"y": 0.5}), seed
        endings["noticed" if refused else "harmless"] += 1
        shutil.rmtree(folder)
    print(dict(endings))
    assert endings["noticed"] > len(seeds) / 2
