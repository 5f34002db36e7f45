import json
from collections import defaultdict

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bo_campaign.lab.wells import PlateFilling
from bo_core.problem import Problem
from tests.bo_campaign.lab.support import Lab, fill, load, yields

SCREEN = """
parameters:
  ligand: {choices: [XPhos, SPhos, PPh3, "=dppf"]}
  loading: {low: 1, high: 10, step: 0.5, unit: mol%}
  temperature: {low: 20, high: 120, step: 10, unit: °C, shared: row}
plate: {rows: 2, columns: 3, controls: [{ligand: PPh3, loading: 5}]}
goal: {maximize: yield}
strategy: sobol
"""
FREE = SCREEN.replace(", shared: row", "")
WELLS = ["A1", "A2", "A3", "B1", "B2", "B3"]


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path, SCREEN)


def recipes(*temperatures):
    texts = (f"ligand=XPhos, loading=2, temperature={t}" for t in temperatures)
    return [word for text in texts for word in ("--recipe", text)]


def layout_of(path):
    return [(row["well"], row["reason"], float(row["temperature"])) for row in load(path)]


def test_a_plate_goes_out_and_comes_back(lab, sheet):
    assert [row["well"] for row in load(sheet)] == WELLS
    done = lab("tell", fill(sheet, *yields(1, 2, 3, 4, 5, 6)))
    assert "Only the worksheet" not in done.out and "not used" not in done.out and not done.err
    assert len(load(lab.suggest("second.csv", "-n", 50))) == 6
    listed = json.loads(lab("trials", "--json").out)
    assert [(t["plate"], t["well"]) for t in listed] == [(n, w) for n in (1, 2) for w in WELLS]
    assert lab("trials", "--csv").out.startswith("id,batch,status,plate,well,ligand")


def test_the_map_shows_each_well_and_each_row_s_setting(lab):
    plan = openpyxl.load_workbook(lab.suggest("plate.xlsx"))["plate map"]
    for trial in lab.trials():
        row, column = 3 + "AB".index(trial.well[0]), 1 + int(trial.well[1])
        label, ligand, loading, *remark = plan.cell(row, column).value.split("\n")
        assert remark == (["(control)"] if trial.reason == "control" else [])
        assert (label, ligand) == (f"{trial.well} · trial {trial.id}", trial.params["ligand"])
        assert loading == f"{trial.params['loading']:g}\xa0mol%"
        assert f"temperature {trial.params['temperature']}\xa0°C" in plan.cell(row, 1).value


def test_a_well_beside_another_trial_is_noticed(lab, sheet):
    done = lab("tell", fill(sheet, {"well": "B1", "yield": 1}, {"well": "a02"}))
    assert "on record: trial 0 is in A1, not B1. Results" in done.err


def test_pending_trials_of_two_plates(lab):
    lab.suggest()
    lab.suggest("second.csv", "--more")
    path = lab.suggest("open.xlsx", "--pending")
    assert [row["on plate"] for row in load(path)] == [1] * 6 + [2] * 6
    titles = [cell.value for cell in openpyxl.load_workbook(path)["plate map"]["A"] if cell.value]
    assert [text[:7] for text in titles if text.startswith("Plate")] == ["Plate 1", "Plate 2"]
    lab("tell", fill(path, *yields(*range(12))))
    assert lab.ledger.counts() == {"completed": 12}


def test_own_recipes_get_a_plate_with_its_control(lab):
    own = "your own recipe"
    expected = [("A1", own, 30), ("A2", own, 30), ("A3", "control", 30), ("B1", own, 80)]
    assert layout_of(lab.suggest("own.csv", *recipes(30, 80, 30))) == expected
    assert layout_of(lab.suggest("again.csv", *recipes(30, 80, 30))) == expected
    assert len(lab.trials()) == 4
    assert "no suitable well for 1" in lab.refuses("suggest", *recipes(30, 40, 50))
    assert "Leave -n out" in lab.refuses("suggest", *recipes(50), "-n", 2)


def test_a_queue_fills_as_many_plates_as_it_needs(lab):
    lab("add", *recipes(30, 40, 50))
    done = lab("suggest", "--out", lab.folder / "first.csv")
    assert "no suitable well for 1 queued trial" in done.err
    assert [t for _, _, t in layout_of(lab.folder / "first.csv")] == [30, 30, 40]
    assert [t for _, _, t in layout_of(lab.suggest("second.csv"))] == [50, 50]
    assert [trial.plate for trial in lab.trials()] == [1, 1, 2, 1, 2]


def test_without_shared_settings_a_retry_and_a_repeat_join_the_plate(lab):
    lab.file.write_text(FREE, encoding="utf-8")
    lab("tell", fill(lab.suggest(), {"status": "lost"}, *yields(2, 3, 4, 5, 6)))
    lab("retry", 0)
    rows = load(lab.suggest("second.csv"))
    assert [row["well"] for row in rows] == WELLS and "0" in [row["trial"] for row in rows]
    assert load(lab.suggest("copy.csv")) == rows and lab.trials()[0].plate == 2
    rows = load(lab.suggest("third.csv", "--repeat", 1, "-n", 5))
    assert [row["well"] for row in rows] == WELLS
    assert [row["reason"] for row in rows].count("repeat of trial 1") == 1


CROSSED = Problem.build(
    {
        name: {"choices": [0, 1, 2], "shared": shared}
        for name, shared in {"r": "row", "c": "column", "p": True, "free": False}.items()
    },
    {"maximize": "y"},
    plate={"rows": 3, "columns": 4, "controls": [{"r": 1, "free": 0}, {"free": 2}]},
)


@given(st.lists(st.fixed_dictionaries(dict.fromkeys(("r", "c", "p", "free"), st.integers(0, 2)))))
def test_no_filling_breaks_what_wells_share(points):
    filling = PlateFilling(CROSSED)
    placed = [(well, point) for point in points if (well := filling.place(point))]
    assert bool(placed) == bool(points)
    placed += [(control.well, control.params) for control in filling.controls()]
    seen = defaultdict(set)
    for well, point in placed:
        for name, group in (("r", well[0]), ("c", well[1]), ("p", "plate")):
            seen[group].add(point[name])
    assert all(len(values) == 1 for values in seen.values())
    assert len(dict(placed)) == len(placed) >= 2
