"""A formulation with a measured condition, through the commands and a sheet."""

import json

import boflow
from tests.bo_campaign.lab.support import Lab

COATING = """
parameters:
  resin: {low: 10, high: 90, or_zero: true}
  filler: {low: 10, high: 90, step: 0.5, or_zero: true}
  wax: {low: 10, high: 90, log: true, or_zero: true}
  cure: {choices: [air, oven]}
  humidity: {low: 20, high: 80, measured: true}
constraints:
  - resin + filler + wax == 100
  - count(resin, filler, wax) <= 2
  - resin * wax <= 2000
forbidden: [{cure: oven, wax: {above: 50}}]
plate: {rows: 2, columns: 4, controls: [{resin: 50, filler: 50}]}
goal: {maximize: gloss}
model: {inference: map}
"""


def test_a_formulation_is_restated_planned_told_and_answered(tmp_path, no_mirror):
    lab = Lab(tmp_path, COATING)
    words = " ".join(lab("check").out.split())
    for part in (
        "resin 0, or from 10 to 90",
        "measured and never chosen",
        "Never cure = oven with wax > 50",
        "Plate 2 rows of 4 wells, A1 to B4",
        "Control resin = 50, filler = 50, in A4",
    ):
        assert part in words
    sheet = lab.suggest("plate.xlsx", "--at", "humidity=35")
    planned = lab.record()
    lab("tell", sheet, "--yes")
    assert lab.record() == planned
    assert len(planned) == 8
    campaign = boflow.load(lab.file)
    for trial in lab.trials():
        amounts = [trial.params[name] for name in ("resin", "filler", "wax")]
        assert 0 in amounts and abs(sum(amounts) - 100) < 1e-9 and trial.params["humidity"] == 35
        campaign.tell(trial.id, trial.params["resin"], params={"humidity": 30 + trial.id})
    for at, humidity in (((), 37), (("--at", "humidity=60"), 60)):
        answer = json.loads(lab("best", "--json", *at).out)
        assert answer["recommended"]["params"]["humidity"] == humidity
    assert "from 20 to 80" in lab("best", "--at", "humidity=90", code=2).err
    lab("report", "--out", tmp_path / "report.html")


def test_an_objective_reports_a_measured_condition_among_its_outcomes(tmp_path, no_mirror):
    text = "parameters: {x: {low: 0, high: 1}, load: {low: 0, high: 9, measured: true}}\n"
    lab = Lab(tmp_path, text + "goal: {minimize: y}")
    boflow.load(lab.file).optimize(lambda params: {"y": params["x"], "load": 7}, trials=2)
    assert [(t.params["load"], list(t.outcomes)) for t in lab.trials()] == [(7, ["y"])] * 2
