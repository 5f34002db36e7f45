"""Small campaigns for the tests of the file, the ledger and what reads them."""

from bo_campaign.campaign import Campaign
from bo_core.records import Batch, Proposal

BASIC = """\
parameters:
  x: {low: 0, high: 1}
goal: {minimize: y}
"""
AUTOMATIC = BASIC + "objective: {python: f.py:f}\n"


def make(folder, text=BASIC, name="c.yaml"):
    (folder / name).write_text(text, encoding="utf-8")
    return Campaign.open(folder / name)


def propose(ledger, *xs, kind="proposed", **more):
    points = [x if isinstance(x, dict) else {"x": x} for x in xs]
    return ledger.add_batch(Batch([Proposal(point, "why") for point in points], **more), kind)


def play(ledger, *ys, kind="proposed"):
    """A batch of trials that measure `ys`."""
    first = len(ledger.trials())
    trials = propose(ledger, *((first + i) / 1000 for i in range(len(ys))), kind=kind)
    return [ledger.record(t.id, "completed", {"y": y}) for t, y in zip(trials, ys, strict=True)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
