"""Units, limits, words, censored values and prices, from the sheet to the record and back."""

import json

import pytest

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.config.knowledge import recorded_goal
from bo_campaign.running.steps import StepTally
from bo_core.problem.goal import Goal
from tests.bo_campaign.lab.support import Lab, fill, load, save, yields

TEXT = """
parameters:
  ligand: {choices: [XPhos, PPh3], properties: prices.csv}
  loading: {low: 1, high: 5, step: 0.5}
goal: {maximize: yield}
outcomes:
  yield: {unit: "%", low: 0, high: 100, words: {trace: 1, NR: 0, none: 0}}
strategy: {name: sobol, batch_size: 4}
"""
COST = "ligand.price * loading"


@pytest.fixture
def lab(tmp_path, no_mirror):
    (tmp_path / "prices.csv").write_text("ligand;price;supplier\nXPhos;3,1;A\nPPh3;0,1;B\n")
    return Lab(tmp_path, TEXT)


def shown(lab):
    return [str(trial.outcomes.get("yield")) for trial in lab.trials()]


def test_what_was_typed_is_kept(lab, sheet):
    lab("tell", fill(sheet, *yields("<5", "None", "> 99,5 %", 3)))
    cursor = lab.ledger.cursor()
    lab("tell", sheet)
    assert lab.ledger.cursor() == cursor
    assert [(t["outcomes"], t["typed"]) for t in json.loads(lab("trials", "--json").out)] == [
        ({"yield": 5}, {"yield": "<5"}),
        ({"yield": 0}, {"yield": "None"}),
        ({"yield": 99.5}, {"yield": "> 99,5 %"}),
        ({"yield": 3}, {}),
    ]
    assert "<5" in lab("trials").out
    assert "yield = > 99,5 % in trial 2" in lab("status").out
    (table := lab.folder / "all.csv").write_text(lab("trials", "--csv").out)
    other = Lab(lab.folder, TEXT, "other")
    other("import", table)
    other("import", table)
    assert shown(other) == shown(lab)


def test_a_limit_is_not_its_number(lab):
    sheet = lab.suggest()
    lab("tell", fill(sheet, *yields("<5")))
    assert "recorded with yield = <5" in lab.refuses("tell", fill(sheet, *yields(5)))
    assert "recorded with yield = <5" in lab.refuses("tell", "--trial", 0, "yield=5")
    lab("amend", 0, "yield=5")
    lab("tell", "--trial", 1, "yield=trace")
    assert shown(lab)[:2] == ["5.0", "trace"]
    lab("undo")
    lab("undo")
    assert shown(lab)[:2] == ["<5", "None"]


def test_an_impossible_value_or_another_unit_is_refused(lab):
    sheet = lab.suggest()
    assert "yield in %" in load(sheet)[0]["units"] and "yield: in %" in lab("check").out
    assert "above the greatest possible value, 100 %" in lab.refuses(
        "tell", fill(sheet, *yields(850))
    )
    assert "below the least" in lab.refuses("tell", "--trial", 0, "yield=-1")
    assert "above the greatest" in lab.refuses("amend", 0, "yield=>100")
    old = {"ligand": "PPh3", "loading": 2}
    for cells, words in [({"yield": 101}, "above"), ({"yield (mg)": 50}, "is in mg")]:
        assert words in lab.refuses("import", save(lab.folder / "old.csv", [old | cells]))
    with pytest.raises(boflow.InputError, match="above the greatest"):
        boflow.load(lab.file).tell(0, 101)


def test_the_unit_of_recorded_values_cannot_change(lab):
    lab("tell", fill(lab.suggest(), *yields(50)))
    lab.file.write_text(TEXT.replace('"%"', "mg"))
    assert "the recorded values are in %" in lab.refuses("tell", "--trial", 1, "yield=5")


def test_an_objectives_impossible_value_is_kept_with_a_warning(lab):
    with pytest.warns(Warning, match="103 is above the greatest"):
        boflow.load(lab.file).optimize(lambda _: 103, trials=1)
    assert lab.record()[0][::2] == ("completed", {"yield": 103})


def test_a_cost_is_never_asked_for_and_stands_in_the_answer(lab):
    lab.file.write_text(TEXT.replace("{maximize: yield}", f'{{maximize: "yield - {COST}"}}'))
    assert not [header for header in load(lab.suggest())[0] if "price" in header]
    rows = [("XPhos", 5, 60), ("PPh3", 2, 50), ("XPhos", 1, "<70")]
    names = ("ligand", "loading", "yield")
    lab("import", save(lab.folder / "old.csv", [dict(zip(names, r, strict=True)) for r in rows]))
    (lab.folder / "prices.csv").unlink()
    for command in ("status", "best"):
        assert f"yield - {COST} = 49.8, yield = 50 %" in lab(command).out
    lab("report")
    campaign = Campaign(lab.file)
    mirrored = recorded_goal(campaign.config, campaign.ledger)
    assert mirrored.best([trial.result for trial in campaign.ledger.results()]) == [1]


def test_the_best_step_is_judged_with_the_settings():
    goal = Goal({"minimize": "loss + size * seconds"}, {"size": {"low": 0, "high": 9}})
    for size, best in [(0, 1), (2, 3)]:
        tally = StepTally(Goal(*goal.arguments()), {"size": size})
        tally.add({"loss": 3, "seconds": 1})
        tally.add({"loss": 1, "seconds": 5})
        assert tally.so_far()["loss"] == best
