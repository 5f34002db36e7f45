"""A ledger with rows in every table, and all that can be asked of one."""

import shutil

from bo_campaign.record.trial import CurveStep, NewTrial
from tests.bo_campaign.campaigns import BASIC, make, propose

SOBOL = BASIC + "strategy: {name: sobol}\n"
TRIALS = 43
QUESTIONS = {
    "trials": lambda ledger: ledger.trials(),
    "history": lambda ledger: ledger.history(),
    "batches": lambda ledger: ledger.batches(),
    "operations": lambda ledger: ledger.operations(),
    "revisions": lambda ledger: ledger.revisions(),
    "facts": lambda ledger: [ledger.campaign_id, ledger.recall("plates"), ledger.cursor()],
    "copy": lambda ledger: ledger.copy("table"),
    "versions": lambda ledger: [ledger.versions(trial) for trial in range(TRIALS)],
    "attempts": lambda ledger: [ledger.attempts(trial) for trial in range(TRIALS)],
    "curves": lambda ledger: [ledger.curve(trial) for trial in range(TRIALS)],
}


def answers(ledger):
    with ledger.snapshot():
        return {name: ask(ledger) for name, ask in QUESTIONS.items()}


def fill(folder, killed):
    """42 results, of which trial i has y = i + 0.125 unless it is 3, and one pending trial."""
    folder.mkdir()
    campaign = make(folder, SOBOL)
    with campaign.writing() as ledger:
        ledger.use_revision(campaign.document.text, campaign.document.data, {"table": "[1.5]"})
        ledger.next_plate()
        for batch in range(6):
            walkers = {"walkers": [[batch + n / 7 for n in range(40)]] * 8}
            for trial in propose(ledger, *((7 * batch + n) / 50 for n in range(7)), state=walkers):
                ledger.start(trial.id)
                ledger.add_steps(trial.id, [CurveStep(n, {"y": 50 - n / 3}) for n in range(1, 9)])
                ledger.record(trial.id, "completed", {"y": trial.id + 0.125})
    shutil.copy(campaign.ledger.path, campaign.state / "earlier")
    with campaign.writing() as ledger:
        for value in (3.5, 3.75):
            with ledger.operation("amend", "a typo"):
                ledger.update(3, outcomes={"y": value})
        ledger.undo()
        ledger.add_trials([NewTrial({"x": 0.9}, status="pending")], "manual")
        shutil.copytree(folder, killed)


def journal(campaign):
    return campaign.ledger.path.parent / "backups/journal"


def spoil_line(path, number):
    lines = path.read_bytes().split(b"\n")
    lines[number] = lines[number].replace(b"insert", b"insect", 1)
    path.write_bytes(b"\n".join(lines))


def cut(path, count):
    data = path.read_bytes()
    path.write_bytes(data[: max(len(data) - count, 0)])


def overwrite(path, old, new):
    data = path.read_bytes()
    assert old in data and len(old) == len(new)
    path.write_bytes(data.replace(old, new))
