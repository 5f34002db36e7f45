"""Lists, null and late parameters, through the commands and the files that they write."""

import json
import sqlite3
from contextlib import closing

import pytest

import boflow
from bo_campaign.campaign import Campaign
from tests.bo_campaign.lab.support import Lab

NETWORK = """
goal: {minimize: loss}
model: {inference: map}
strategy: {batch_size: 9}
parameters:
  hidden: {choices: [[64], [64, 64], [a b, null]]}
  kind: {choices: [sgd, adam]}
  clip: {choices: [null, 0.5], when: {kind: sgd}}
"""
LINE = """
goal: {minimize: loss}
parameters:
  x: {low: 0, high: 1}
"""


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path, NETWORK)


def finish(lab):
    campaign = boflow.load(lab.file)
    for trial in lab.trials():
        campaign.tell(trial.id, float(trial.params.get("clip", 1) is not None) + trial.id / 100)


@pytest.mark.parametrize("name", ["sheet.csv", "sheet.xlsx"])
def test_a_sheet_reads_back_as_it_was_planned(lab, name):
    sheet = lab.suggest(name)
    planned = lab.record()
    assert len(planned) == 9
    lab("tell", sheet, "--yes")
    assert lab.record() == planned
    assert "null" in lab("trials").out


def test_exported_trials_are_imported_as_the_same(lab):
    lab.suggest()
    finish(lab)
    table = lab.folder / "trials.csv"
    table.write_text(lab("trials", "--csv").out)
    other = Lab(lab.folder, NETWORK, "other")
    other("import", table, "--yes")
    assert other.record() == lab.record()
    other("import", table, "--yes")
    assert len(other.trials()) == 9
    assert json.loads(other("best", "--json").out)["params"]["clip"] is None
    assert "null" in other("best").out
    other("report", "--out", lab.folder / "report.html")
    assert "[64, 64]" in (lab.folder / "report.html").read_text(encoding="utf-8")
    other("add", "--best", 1)
    assert other.trials()[-1].params["clip"] is None


def test_typed_values_name_lists_and_null_but_an_empty_one_is_not_null(lab):
    lab("add", "--recipe", "hidden=[64,64], kind=sgd, clip=0.5")
    assert "null" in lab("amend", 0, "clip=", code=2).err
    assert "clip 0.5 → null" in lab("amend", 0, "clip=None").out
    assert lab.trials()[0].params == {"hidden": [64, 64], "kind": "sgd", "clip": None}
    lab.suggest("held.csv", "--at", "clip=null", "-n", 1)
    assert lab.trials()[-1].params["clip"] is None


def test_the_defaults_are_trial_0_with_all_their_digits(tmp_path, no_mirror):
    lab = Lab(tmp_path, LINE.replace("high: 1", "high: 1, default: 0.123456"))
    assert "the defaults, then" in lab("check").out
    lab.suggest()
    assert lab.trials()[0].params == {"x": 0.123456}


def test_a_late_parameter_keeps_its_first_default_in_earlier_trials(tmp_path, no_mirror):
    lab = Lab(tmp_path, LINE)
    lab("ask", "-n", 2)
    lab("tell", "--trial", 0, "loss=1")
    late = """\
  clip: {choices: [null, 0.5], default: null}
  norm: {low: 1, high: 3, default: 2, when: {clip: null}}
  scale: {low: 1, high: 3, default: 2, when: {clip: 0.5}}
"""
    earlier = [trial.params | {"clip": None, "norm": 2} for trial in lab.trials()]

    def check():
        assert [t["params"] for t in json.loads(lab("trials", "--json").out)[:2]] == earlier
        history = Campaign.open(lab.file).ledger.history()
        assert [history.results[0].params, history.pending[0]] == earlier

    lab.file.write_text(LINE + late)
    check()
    lab("ask")
    for changed in (
        late.replace("default: null", "default: 0.5"),
        late.replace(" default: 2,", ""),
    ):
        lab.file.write_text(LINE + changed)
        check()
        lab("ask")
        check()
    with closing(sqlite3.connect(lab.ledger.path)) as database:
        states = database.execute("SELECT state FROM changes WHERE trial < 2").fetchall()
    assert {tuple(json.loads(state)["params"]) for (state,) in states} == {("x",)}


def test_a_late_parameter_needs_a_default(tmp_path, no_mirror):
    lab = Lab(tmp_path, LINE)
    lab("ask")
    lab.file.write_text(LINE + "  z: {low: 0, high: 1}\n")
    assert "`default`" in lab("check", code=2).err
