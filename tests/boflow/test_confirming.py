"""The answer under noise, drift and slips, as a campaign's users get it."""

import json
import random

import pytest

import boflow
from boflow.api import Campaign
from boflow.report.influence import influence
from boflow.report.offsets import block_offsets
from boflow.report.study import Study
from tests.bo_campaign.lab.support import Lab, fill, load, save
from tests.boflow.report.examples import charts, words

pytestmark = pytest.mark.usefixtures("no_mirror")
LINE = "parameters:\n  x: {low: 0, high: 1}\ngoal: {maximize: y}\n"
LIMITED = LINE.replace("y}", 'y, subject_to: ["impurity <= 1"]}')


def imported(folder, text, *tables):
    lab = Lab(folder, text)
    for number, rows in enumerate(tables):
        lab("import", save(folder / f"week {number}.csv", rows))
    return lab


def best(lab, *options):
    return json.loads(lab("best", "--json", *options).out)


def test_confirm_queues_repeats_and_best_then_gives_the_verdict(tmp_path):
    dice = random.Random(0)

    def measure(x):
        return {"y": round(10 - 40 * (x - 0.6) ** 2 + dice.gauss(0, 0.1), 3)}

    rows = [{"x": n / 10} | measure(n / 10) for n in range(11)]
    lab = imported(tmp_path, LINE + "budget: {trials: 11}\n", rows)
    assert (best(lab)["confirmed"], best(lab)["runs"]) == (None, [6])
    assert "boflow confirm" in lab("best").out and "Queued 3 trials" in lab("confirm").out
    sheet = lab.suggest()
    assert [row["x"] for row in load(sheet)] == ["0.6"] * 3
    lab("tell", fill(sheet, *(measure(0.6) for _ in range(3))))
    assert (best(lab)["confirmed"], best(lab)["runs"]) == (True, [6, 11, 12, 13])
    assert "Confirmed: its 4 runs" in lab("best").out
    assert len({trial.seed for trial in lab.trials()}) == 14
    queued = boflow.load(lab.file).confirm(2, recommended=True)
    assert [trial.params for trial in queued] == [best(lab)["recommended"]["params"]] * 2


def test_a_setting_whose_runs_mostly_broke_the_limit_is_no_answer_and_meets_no_target(tmp_path):
    rows = [{"x": n / 10, "y": n, "impurity": 0.1 + n / 20} for n in range(9)]
    rows += [{"x": 1, "y": 20, "impurity": value} for value in (0.98, 1.10, 1.12, 1.08)]
    lab = imported(tmp_path, LIMITED + "stop: {target: 15}\n", rows)
    status = json.loads(lab("status", "--json").out)
    assert (status["best"][0]["id"], status["reason"]) == (8, None)
    answer = best(lab)
    assert (answer["id"], answer["measured"][0]["id"]) == (8, 9)
    assert "3 of 4 runs broke the limit" in " ".join(answer["warnings"])
    assert len(boflow.load(lab.file).ask()) == 1


def test_best_at_a_scale_gives_a_run_of_that_scale(tmp_path):
    text = LINE.replace("goal", "  scale: {choices: [vial, reactor]}\ngoal")
    rows = [
        {"x": n / 5, "scale": scale, "y": n + bonus}
        for n in range(6)
        for scale, bonus in (("vial", 10), ("reactor", 0))
    ]
    answer = best(imported(tmp_path, text, rows), "--at", "scale=reactor")
    assert answer["params"] == answer["measured"][0]["params"] == {"x": 1, "scale": "reactor"}


@pytest.mark.parametrize("block", ["batch", "lot"])
def test_the_report_shows_the_offset_of_each_week_or_lot(tmp_path, block):
    dice, shifts = random.Random(1), [0, 6, 0, -6, 0]
    weeks = [
        [
            {"x": x, "y": 20 * x + shift + dice.gauss(0, 0.5), "lot": f"L{week}"}
            for x in (0.5, *(dice.random() for _ in range(5)))
        ]
        for week, shift in enumerate(shifts)
    ]
    tables = weeks if block == "batch" else [[row for week in weeks for row in week]]
    lab = imported(tmp_path, f"{LINE}records: [lot]\nblocks: [{block}]\n", *tables)
    section = block_offsets(Study(Campaign.open(lab.file)))
    high, low = ("1", "3") if block == "batch" else ("L1", "L3")
    assert f"{block} {high} reads" in words(section) and f"{block} {low} reads" in words(section)
    assert charts(section)[0].figure["data"][1]["y"] == pytest.approx(shifts, abs=1.5)


def test_a_block_must_be_the_batch_or_a_record(tmp_path):
    lab = Lab(tmp_path, LINE + "records: [lot]\nblocks: [lots]\n")
    assert "line 5" in (said := lab("check", code=2).err) and "Did you mean 'lot'" in said


def test_controls_are_in_every_batch_without_a_plate(tmp_path):
    lab = Lab(tmp_path, LINE + "controls: [{x: 0.25}]\nstrategy: {name: sobol, batch_size: 4}\n")
    for name in ("first.csv", "second.csv"):
        sheet = lab.suggest(name)
        assert [row["x"] for row in load(sheet) if row["reason"] == "control"] == ["0.25"]
        lab("tell", fill(sheet, *({"y": n} for n in range(4))))


def test_noise_is_called_noise_and_an_interaction_is_named_and_mapped(tmp_path):
    names, dice = ("c", "heat", "time"), random.Random(2)
    text = "parameters:\n" + "".join(f"  {name}: {{low: 0, high: 1}}\n" for name in names)
    points = [{name: dice.random() for name in names} for _ in range(40)]
    truths = {"noise": lambda **_: 50, "real": lambda c, heat, time: 15 * c + 20 * heat * time}
    for name, truth in truths.items():
        (folder := tmp_path / name).mkdir()
        rows = [point | {"y": truth(**point) + dice.gauss(0, 0.3)} for point in points]
        lab = imported(folder, text + "goal: {maximize: y}\n", rows)
        section = influence(Study(Campaign.open(lab.file)))
        said = words(section) + " ".join(best(lab)["warnings"])
        assert ("No setting has shown an effect" in said) == (name == "noise")
    assert "they interact" in said and "depends most on c" in said
    layouts = [chart.figure["layout"] for chart in charts(section) if chart.title.startswith("Map")]
    axes = [{layout[axis]["title"]["text"] for axis in ("xaxis", "yaxis")} for layout in layouts]
    assert {"heat", "time"} in axes


def test_734_percent_is_doubted_in_a_first_batch(tmp_path):
    lab = Lab(tmp_path, LINE + 'outcomes: {y: {unit: "%"}}\nstrategy: {name: sobol}\n')
    said = lab("tell", fill(lab.suggest(), {"y": 41}, {"y": 734}, {"y": 102})).err
    assert "Is it a slip for 73.4?" in said and "102" not in said


def test_kinds_of_outcome_go_through_a_sheet(tmp_path):
    lab = Lab(
        tmp_path,
        """\
parameters:
  oil: {low: 0, high: 50, step: 1}
outcomes:
  stable: {type: pass_fail}
  feel: {type: grade, low: 1, high: 5}
  viscosity: {when: {stable: pass}}
  cost: {formula: "0.04*oil", unit: EUR}
goal: {subject_to: ["stable == 1", "feel >= 4", "viscosity <= 900", "cost <= 2"]}
strategy: {name: sobol, batch_size: 4}
""",
    )
    sheet = lab.suggest("first.xlsx")
    assert "cost" not in load(sheet)[0]
    fill(
        sheet,
        {"stable": "pass", "feel": 5, "viscosity": 500},
        {"stable": "fail", "feel": 2},
        {"stable": False, "feel": 3},
        {"stable": "yes", "feel": 4},
    )
    lab("tell", sheet)
    assert [(t.status, t.outcomes["stable"]) for t in lab.trials()] == [
        ("completed", passed) for passed in (1, 0, 0, 1)
    ]
    assert json.loads(lab("status", "--json").out)["awaited"] == [
        {"id": 3, "outcomes": ["viscosity"]}
    ]
    table = boflow.load(lab.file).trials()
    assert list(table["cost"]) == pytest.approx(list(0.04 * table["oil"]))
    assert best(lab)["id"] == 0 and "cost" in best(lab)["outcomes"]
    lab("report")
    assert "neither a pass" in lab.refuses("amend", 0, "stable=2")
