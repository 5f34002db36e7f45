import csv
import json
import random
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.findings import TableError
from bo_campaign.lab.handing_in import read_sheet
from bo_campaign.record.doubts import UsualRange
from bo_campaign.record.trial import NewTrial
from bo_core.records import Batch, Estimate, Proposal
from tests.bo_campaign.lab.support import REACTION, Lab, fill, load, save, yields

POINT = {"temperature": 25.0, "conc": 0.5, "solvent": "NA"}
MIXTURE = """
parameters: {a: {low: 0, high: 100}, b: {low: 0, high: 100}, c: {choices: [0, 10, 20]},
  oil: {choices: [x, y]}}
constraints: a + b + c == 100
forbidden: {oil: y, c: 20}
goal: {maximize: yield}
"""


@pytest.fixture
def predicted(lab):
    """Results up to 15.5, and trials 8 to 11 with a prediction of 11.5 to 16.2."""
    with Campaign.open(lab.file) as campaign, campaign.writing() as ledger:
        earlier = (1.8, 7.1, 9.4, 11, 12.5, 13.6, 14.9, 15.5)
        ledger.add_trials([NewTrial(POINT, {"yield": y}) for y in earlier])
        ledger.add_batch(Batch([Proposal(POINT, "", {"yield": Estimate(13.8, 11.5, 16.2)})] * 4))
    return lab


def test_slips_are_flagged_with_their_cells_and_recorded(predicted):
    path = fill(predicted.suggest("plate.xlsx", "--pending"), *yields(144, -14, 1.44, 18))
    campaign = Campaign.open(predicted.file)
    doubts = read_sheet(campaign.layout, campaign.ledger, path).doubts
    assert [(d.kind, d.trial, d.place.cell, d.guess) for d in doubts] == [
        ("slip", 8, "E2", 14.4),
        ("slip", 9, "E3", 14),
        ("slip", 10, "E4", 14.4),
    ]
    warning = predicted("tell", path).err
    assert "Trial 8, cell E2: yield = 144 is far from" in warning and "11.5 to 16.2" in warning
    assert predicted.trials()[8].outcomes == {"yield": 144}
    assert not predicted("tell", path).err


def test_one_trial_is_guarded_on_the_command_line_and_in_python(predicted):
    assert "slip for 14.4?" in predicted("tell", "--trial", 8, "yield=144").err
    assert not predicted("amend", 8, "yield=14.4").err
    campaign = boflow.load(predicted.file)
    with pytest.warns(RuntimeWarning, match="Trial 9: yield = -14 .* slip for 14"):
        campaign.tell(9, -14)
    with warnings.catch_warnings(action="error"):
        campaign.tell(10, 4)


def test_two_slips_in_a_first_table_do_not_vouch_for_each_other(lab):
    values = [*range(5, 19), 144, 132]
    path = save(lab.folder / "old.csv", [{**POINT, "yield": y} for y in values])
    lines = lab("import", path).err.splitlines()
    assert len(lines) == 2 and "cell D16" in lines[0] and "slip for 13.2?" in lines[1]


@pytest.mark.parametrize(
    ("typed", "doubt"),
    [
        ({"conc": 0.05}, "conc = 0.05 was planned as 0.5. Is it a slip for 0.5?"),
        ({"temperature": -30}, "Is it a slip for 30?"),
        ({"conc": 0.45, "temperature": 70}, None),
    ],
)
def test_a_setting_that_is_probably_a_slip(lab, typed, doubt):
    path = lab.suggest("plate.csv", "--recipe", "temperature=25, conc=0.5, solvent=NA")
    warning = lab("tell", fill(path, {"yield": 1, **typed})).err
    assert doubt in warning if doubt else not warning


def test_rows_that_the_file_rules_out_are_named(tmp_path, no_mirror):
    lab = Lab(tmp_path, MIXTURE)
    rows = ["50,40,10,x", "43,20,10,x", "0.5,0.5,0,x", "40,40,20,y", "45,50,5,x", "33.3,56.7,10,y"]
    path = tmp_path / "old.csv"
    path.write_text("a,b,c,oil,yield\n" + "".join(f"{row},1\n" for row in rows))
    warning = lab("import", path).err.replace(f"{path}, ", "")
    assert [
        line.removesuffix(". It is learnt from all the same.") for line in warning.split("\n")
    ] == [
        "Warning: cell C6 (c): c = 5 is not one of the choices",
        "Warning: row 5: the campaign file lists this combination as forbidden",
        "Warning: row 4: a = 0.5, b = 0.5, c = 0 breaks the constraint a + b + c == 100 by 99",
        "Warning: row 3: a = 43, b = 20, c = 10 breaks the constraint a + b + c == 100 by 27",
        "",
    ]
    assert len(lab.trials()) == 6
    assert "Trial 0: a = 23" in lab("amend", 0, "a=23").err


def test_an_absent_ingredient_is_no_slip_but_one_too_many_is_named(tmp_path, no_mirror):
    campaign = {
        "parameters": {
            "a": {"low": 20, "high": 30, "or_zero": True},
            "b": {"low": 2, "high": 70, "log": True, "or_zero": True},
        },
        "constraints": "count(a, b) <= 1",
        "goal": {"maximize": "yield"},
    }
    (tmp_path / "old.csv").write_text("a,b,yield\n0,5,1\n25,0,2\n25,5,3\n")
    (warning,) = Lab(tmp_path, json.dumps(campaign))(
        "import", tmp_path / "old.csv"
    ).err.splitlines()
    assert "row 4: a = 25, b = 5 breaks the constraint count(a, b) <= 1" in warning


@given(st.lists(st.floats(10, 20), min_size=6, max_size=30), st.floats(10, 20))
def test_a_tenfold_value_is_far_from_any_that_vary_little(values, true):
    usual = UsualRange.among([10, 20], [*values, 20 * true])
    assert usual.is_far(20 * true) and not any(map(usual.is_far, values))


@pytest.mark.parametrize(
    ("name", "column"),
    [("direct_arylation.csv", "yield_pct"), ("crossed_barrel.csv", "toughness")],
)
def test_true_results_are_seldom_doubted(data_folder, name, column):
    with (data_folder / name).open(encoding="utf-8") as file:
        values = [float(row[column]) for row in csv.DictReader(file)]
    rng, doubted = random.Random(0), 0
    for _ in range(200):
        drawn = rng.sample(values, 24)
        doubted += sum(map(UsualRange.among(drawn[:16], drawn[16:]).is_far, drawn[16:]))
    assert doubted < 0.005 * 200 * 8


def test_a_corrected_cell_amends_only_on_request(lab, sheet):
    lab("tell", fill(sheet, *yields(144, 2)))
    stale = sheet.read_bytes()
    fill(sheet, {"yield": 14.4}, {"status": "lost"}, {"yield": 3})
    assert "add --amend" in lab.refuses("tell", sheet)
    campaign = Campaign.open(lab.file)
    with pytest.raises(TableError) as refusal:
        read_sheet(campaign.layout, campaign.ledger, sheet)
    assert [(f.kind, f.place.cell) for f in refusal.value.faults] == [
        ("conflict", "E2"),
        ("conflict", "F3"),
    ]
    assert "yield 144 → 14.4" in lab("tell", sheet, "--amend").out
    assert [(t.status, t.outcomes["yield"]) for t in lab.trials()[:3]] == [
        ("completed", 14.4),
        ("lost", 2),
        ("completed", 3),
    ]
    assert "No change" in lab("tell", sheet).out
    sheet.write_bytes(stale)
    assert "The amendment stands" in lab("tell", sheet, "--amend").out
    lab("undo")
    assert [t.outcomes for t in lab.trials()[:3]] == [*yields(144, 2), {}]


@pytest.mark.parametrize("name", ["open.csv", "open.xlsx"])
def test_an_outcome_that_is_still_awaited(lab, name):
    text = REACTION.replace("maximize: yield", "maximize: [yield, ee]") + "budget: {trials: 5}"
    lab.file.write_text(text, encoding="utf-8")
    lab("import", save(lab.folder / "old.csv", [{**POINT, "yield": 1}]))
    lab("tell", fill(lab.suggest(), *yields(1 / 3, 2), *[{"yield": 3, "ee": 9}] * 2))
    facts = json.loads(lab("status", "--json").out)
    assert facts["state"] == "waiting"
    assert facts["awaited"] == [{"id": 1, "outcomes": ["ee"]}, {"id": 2, "outcomes": ["ee"]}]
    assert "Still awaited: ee of trial 1, 2." in lab("status").out
    path = lab.suggest(name, "--pending")
    assert [float(row["yield"]) for row in load(path)] == pytest.approx([1 / 3, 2])
    lab("tell", fill(path, {"ee": 7}, {"ee": 8}))
    assert lab.trials()[1].outcomes == {"yield": 1 / 3, "ee": 7}
    assert "finished" in lab("status").out
