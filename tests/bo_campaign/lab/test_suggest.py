import json

import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.bo_campaign.lab.support import REACTION, Lab, fill, load, yields


def test_the_sheet_says_what_is_recorded_as_planned(lab, sheet):
    rows = load(sheet)
    assert list(rows[0])[:7] == [
        *("trial", "temperature", "conc", "solvent", "yield", "status", "notes")
    ]
    for row, trial in zip(rows, lab.trials(), strict=True):
        assert (int(row["trial"]), trial.status) == (trial.id, "pending")
        assert float(row["temperature"]) == trial.planned["temperature"]
        assert round(trial.planned["temperature"], 1) == trial.planned["temperature"]
        assert float(row["conc"]) == trial.planned["conc"]
        assert row["reason"] == trial.reason and not row["yield"]


def test_units_and_the_drop_down(lab):
    assert load(lab.suggest())[0]["units"] == "temperature in °C, conc in M"
    sheet = openpyxl.load_workbook(lab.suggest("plate.xlsx")).active
    assert "°C" in sheet["B1"].number_format
    (menu,) = [v for v in sheet.data_validations.dataValidation if v.type == "list"]
    assert (str(menu.sqref), menu.formula1) == ("F2:F5", '"completed,failed,lost,pending"')


def test_the_same_batch_again_and_typed_results_stay(lab, sheet):
    planned = lab.record()
    typed = fill(sheet, *yields(5)).read_bytes()
    assert "same batch" in lab("suggest", "--out", sheet).out
    assert sheet.read_bytes() == typed
    assert [row["trial"] for row in load(lab.suggest("copy.csv"))] == list("0123")
    assert "not recorded yet" in lab.refuses("suggest", "--out", sheet, "--more")
    fill(sheet, *yields("<5"))
    assert "left as it is" in lab.refuses("suggest", "--out", sheet)
    assert lab.record() == planned


def test_a_told_sheet_may_be_replaced_and_is_kept(lab, sheet):
    lab("tell", fill(sheet, *yields(1, 2)))
    told = sheet.read_bytes()
    assert [int(row["trial"]) for row in load(lab.suggest(sheet.name))] == [4, 5, 6, 7]
    assert (lab.folder / "reaction.boflow/replaced-sheets" / sheet.name).read_bytes() == told
    assert [int(row["trial"]) for row in load(lab.suggest("open.csv", "--pending"))] == [
        *range(2, 8)
    ]
    assert len({tuple(trial.params.items()) for trial in lab.trials()}) == 8


@pytest.mark.parametrize("out", ["reaction.yaml", "plate.pdf", "nowhere/plate.csv", "mine.csv"])
def test_a_bad_place_costs_no_batch(lab, out):
    (lab.folder / "mine.csv").write_text("precious")
    assert out in lab.refuses("suggest", "--out", lab.folder / out)
    assert (lab.folder / "mine.csv").read_text() == "precious"


def test_the_default_sheet_and_the_budget(lab):
    lab.file.write_text(REACTION + "budget: {trials: 6}", encoding="utf-8")
    lab("suggest")
    lab("suggest", "--more")
    assert "budget of 6 trials is spent" in lab("suggest", "--more").out
    sheets = sorted(lab.folder.glob("*.xlsx"))
    assert [(path.name, len(load(path))) for path in sheets] == [
        ("reaction-batch-0.xlsx", 4),
        ("reaction-batch-1.xlsx", 2),
    ]


def test_a_space_that_is_used_up(lab):
    lab.file.write_text("parameters: {a: {choices: [x, y, z]}}\ngoal: {maximize: yield}")
    lab("tell", fill(lab.suggest("plate.csv", "-n", 8), *yields(1, 2, 3)))
    assert "used up" in lab("suggest").out


def test_repeats_and_own_recipes(lab):
    lab("tell", fill(lab.suggest(), *yields(1, 2, 3, 4)))
    words = ("--repeat", 2, "--recipe", "Temperature=61,5, conc=0.33; solvent==1+1", "-n", 3)
    lab.suggest("second.csv", *words)
    lab.suggest("second.csv", *words)
    trials = lab.trials()
    assert len(trials) == 4 + 2 + 3
    assert (trials[4].params, trials[4].reason) == (trials[2].params, "repeat of trial 2")
    assert trials[5].params == {"temperature": 61.5, "conc": 0.33, "solvent": "=1+1"}
    assert len(load(lab.suggest("third.csv", "--repeat", "0-1"))) == 2
    assert "'conc' has no value" in lab.refuses("suggest", "--recipe", "temperature=30")
    assert "Did you mean 'conc'" in lab.refuses("suggest", "--recipe", "temperature=30, cnc=1")
    assert "no trial 99" in lab.refuses("suggest", "--repeat", 99)


def test_a_shared_setting_stays_shared(lab):
    lab.file.write_text(REACTION.replace("°C", "°C, shared: true"), encoding="utf-8")
    (value,) = {row["temperature"] for row in load(lab.suggest())}
    assert len(value) <= 4
    assert "shared by a whole batch" in lab.refuses("suggest", "--repeat", 0, "-n", 3)


def test_parameters_named_like_the_sheet_s_own_columns(lab):
    lab.file.write_text(
        REACTION.replace("conc:", "Status:").replace("temperature:", "trial:"), encoding="utf-8"
    )
    lab("tell", fill(lab.suggest(), {"yield": 1}, {"boflow status": "lost"}))
    assert [trial.status for trial in lab.trials()][:3] == ["completed", "lost", "pending"]


TEXT = st.text(st.characters(exclude_categories=("C", "Z"), max_codepoint=0x3FF), min_size=1)
AWKWARD = st.sampled_from(["=A1", "'=x", "-", "+1", "@a", "#N/A", "NA", "1,5", "a;b", '"', "Total"])


@settings(max_examples=20, phases=[Phase.generate])
@given(
    choices=st.lists(AWKWARD | TEXT, min_size=2, max_size=3, unique=True),
    note=AWKWARD | TEXT,
    value=st.floats(-1e12, 1e12, allow_subnormal=False),
    name=st.sampled_from(["plate.csv", "plate.xlsx"]),
)
def test_any_text_and_number_make_the_round_trip(
    tmp_path_factory, no_mirror, choices, note, value, name
):
    problem = {"parameters": {"c": {"choices": choices}}, "goal": {"maximize": "yield"}}
    lab = Lab(tmp_path_factory.mktemp("trip"), json.dumps({**problem, "strategy": "random"}))
    lab.suggest("first.csv")
    lab("amend", 0, f"notes={note}")
    noted = lab.trials()[0].notes
    path = lab.suggest(name)
    assert "No change" in lab("tell", path).out
    lab("tell", fill(path, *yields(*[value] * len(choices))))
    assert {trial.params["c"] for trial in lab.trials()} == set(choices)
    assert lab.trials()[0].notes == noted == note
    assert all(t.outcomes == {"yield": pytest.approx(value, 1e-14)} for t in lab.trials())
