"""What is kept with a trial but not chosen: `records`, and parameters that are `measured`."""

import json

import pytest

import boflow
from tests.bo_campaign.lab.support import REACTION, Lab, fill, load, save

MEASURED = REACTION.replace("unit: °C", "measured: true")


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path, REACTION + "records: [lot, operator]")


def test_records_on_a_sheet_and_their_correction(lab, sheet):
    lab("tell", fill(sheet, {"yield": 1, "lot": "007", "operator": "=Ann"}, {"lot": "1,250"}))
    assert [t.records for t in lab.trials()[:3]] == [
        {"lot": "007", "operator": "=Ann"},
        {"lot": "1,250"},
        {},
    ]
    assert lab.ledger.history().results[0].outcomes == {"yield": 1}
    assert load(lab.suggest("open.csv", "--pending"))[0]["lot"] == "1,250"
    lab("amend", 0, "lot=008", "operator=")
    assert "No change" in lab("tell", sheet).out
    assert lab.trials()[0].records == {"lot": "008"}
    assert "recorded with lot = 008" in lab.refuses("tell", fill(sheet, {"lot": "009"}))
    lab("undo")
    assert lab.trials()[0].records["lot"] == "007"


def test_records_of_one_trial_reach_json_and_csv_and_come_back(lab):
    lab.suggest()
    lab("tell", "--trial", 0, "yield=1", "lot=12")
    campaign = boflow.load(lab.file)
    campaign.tell(1, 2, records={"operator": "Bo", "lot": 13})
    with pytest.raises(boflow.InputError, match="Did you mean 'lot'"):
        campaign.tell(2, 2, records={"lots": 1})
    with pytest.raises(boflow.InputError, match="recorded with lot = 13"):
        campaign.tell(1, 2, records={"lot": 14})
    expected = [{"lot": "12"}, {"lot": "13", "operator": "Bo"}]
    assert [t["records"] for t in json.loads(lab("trials", "--json").out)[:2]] == expected
    (lab.folder / "all.csv").write_text(lab("trials", "--csv").out, encoding="utf-8")
    copy = Lab(lab.folder, lab.file.read_text(encoding="utf-8"), "copy")
    copy("import", lab.folder / "all.csv", "--set", "operator=Cy")
    assert [t.records for t in copy.trials()] == [{"lot": "12", "operator": "Cy"}, expected[1]]


@pytest.mark.parametrize("names", ["[Conc]", "[yield]", "[notes]", "[lot, LOT]"])
def test_a_record_needs_a_name_of_its_own(lab, names):
    lab.file.write_text(REACTION + f"records: {names}", encoding="utf-8")
    assert "line 8: records" in lab.refuses("check")


@pytest.mark.parametrize("name", ["plate.csv", "plate.xlsx"])
def test_a_plan_does_not_pass_for_a_measurement(lab, name):
    lab.file.write_text(MEASURED, encoding="utf-8")
    path = lab.suggest(name, "--at", "temperature=30")
    assert not any(row["temperature"] for row in load(path))
    assert "cell B2 (temperature): 'temperature' is measured" in lab.refuses(
        "tell", fill(path, {"yield": 1})
    )
    bare = save(lab.folder / "bare.csv", [{"trial": 0, "yield": 1}])
    assert "is measured" in lab.refuses("tell", bare)
    assert "is measured" in lab.refuses("tell", "--trial", 0, "yield=1")
    assert "is measured" in lab.refuses("amend", 0, "yield=1")
    lab("tell", fill(path, {"temperature": 30}, {"temperature": 33}, {"status": "lost"}))
    assert [row["temperature"] for row in load(lab.suggest("open.csv", "--pending"))] == [
        "33.0",
        "",
    ]
    lab("tell", "--trial", 1, "yield=2")
    assert [result.params["temperature"] for result in lab.ledger.history().results] == [30, 33]
    assert "No change" in lab("tell", bare).out


def test_a_program_that_asked_at_a_value_is_only_warned(lab):
    lab.file.write_text(MEASURED, encoding="utf-8")
    campaign = boflow.load(lab.file)
    (trial,) = campaign.ask(at={"temperature": 30})
    with pytest.warns(RuntimeWarning, match="no measurement of temperature"):
        campaign.tell(trial.id, 1)
    assert lab.trials()[0].status == "completed"
