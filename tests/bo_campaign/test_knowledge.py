"""Sources and tables of choices, as a campaign file names them and its ledger keeps them."""

import re
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.config.knowledge import without_tables
from bo_campaign.record.trial import NewTrial
from bo_campaign.running.budget import Budget
from bo_campaign.sheets.side_tables import SideTable
from bo_campaign.tracking import Mirror
from bo_core.errors import InputError
from bo_core.model import sources
from bo_core.problem.space import parse_parameters
from tests.bo_campaign.campaigns import BASIC, make

LIGANDS = """\
ligand,smiles,cone,charge
PMe3,CP(C)C,118.5,-0.25
PEt3,CCP(CC)CC,132,-0.5
PPh3,c1ccc(P(c2ccccc2)c2ccccc2)cc1,145,0.75
"""
NUMBERS = {
    "PMe3": {"cone": 118.5, "charge": -0.25},
    "PEt3": {"cone": 132, "charge": -0.5},
    "PPh3": {"cone": 145, "charge": 0.75},
}
OLD = "x,ligand,y\n0.1,PMe3,9.5\n0.4,PEt3,4\n0.7,PPh3,1.5\n1.5,PCy3,6\n0.9,PPh3,failed\n0.2,PEt3,\n"
TEXT = """\
learn_from: [old.csv]
parameters:
  x: {low: 0, high: 1}
  ligand: {smiles: ligands.csv, descriptors: ligands.csv}
goal: {minimize: y}
model: {inference: map}
"""


@pytest.fixture(autouse=True)
def without_mlflow(monkeypatch):
    monkeypatch.setattr(Mirror, "start", lambda self: None)
    monkeypatch.setattr(Mirror, "nudge", lambda self: None)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "ligands.csv").write_text(LIGANDS)
    (tmp_path / "old.csv").write_text(OLD)
    return tmp_path


def saved(folder, text, name="table.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def continental(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "semicolons": continental,
    "title": lambda text: f"Screen of May\n\n{text}\n\nMeasured twice\n",
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "tabs and spaces": lambda text: text.replace(",", " \t"),
    "capitals": lambda text: text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1],
    "index column": lambda text: "".join(
        f"{number - 1 if number else ''},{line}\n" for number, line in enumerate(text.splitlines())
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_of_the_files_read_like_the_clean_ones(folder, form):
    def read():
        problem = make(folder, TEXT).problem
        ligand = problem.space.parameters["ligand"]
        return ligand.choices, ligand.likeness.distances.tolist(), problem.sources[0].results

    clean = read()
    assert clean[0] == ("PMe3", "PEt3", "PPh3")
    assert [r.outcomes.get("y") for r in clean[2]] == [9.5, 4, 1.5, 6, None]
    assert clean[2][3].params == {"x": 1.5, "ligand": "PCy3"} and clean[2][4].failed
    saved(folder, FORMS[form](LIGANDS), "ligands.csv")
    saved(folder, FORMS[form](OLD), "old.csv")
    assert read() == clean


def test_a_side_table_gives_the_numbers_of_the_choices_alone(folder):
    assert SideTable(folder / "ligands.csv", "ligand").numbers() == NUMBERS
    path = saved(folder, LIGANDS.replace("ligand", "Phosphine").replace("118.5", "see paper"))
    assert SideTable(path, "ligand", ["pph3", "PEt3", "new"]).numbers() == {
        "pph3": NUMBERS["PPh3"],
        "PEt3": NUMBERS["PEt3"],
    }


def test_a_side_table_may_be_a_workbook_with_numbered_choices_and_gaps(folder):
    book = openpyxl.Workbook()
    for row in (["resin", "mass", "tg"], [1, 2.5, None], [2, 3.5, 80], [3, "n/a", 95]):
        book.active.append(row)
    book.save(folder / "resins.xlsx")
    assert SideTable(folder / "resins.xlsx", "resin", [1, 2, 3]).numbers() == {
        "1": {"mass": 2.5},
        "2": {"mass": 3.5, "tg": 80},
        "3": {"tg": 95},
    }


def test_one_table_may_serve_several_parameters(folder):
    path = saved(folder, "factor,choice,smiles\nbase,None,\nbase,a,N\nsolvent,a,O\n")
    assert SideTable(path, "base").texts("smiles") == {"None": None, "a": "N"}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("ligands.csv", LIGANDS.replace("CP(C)C", "CP(C"), "line 4: .*SMILES of 'PMe3'"),
        ("ligands.csv", LIGANDS.replace("132", "1e"), r"line 4: .*cell C3 \(cone\)"),
        ("ligands.csv", re.sub(r"-(0.2?5)", r"(\1)", LIGANDS), r"cell D2 \(charge\)"),
        ("ligands.csv", LIGANDS + "PMe3,C,1,2\n", "'PMe3' is in row 2 too"),
        ("ligands.csv", LIGANDS.replace("smiles", "formula"), "no column for 'smiles'"),
        ("ligands.csv", "a,1.5,2.5\nb,2.5,1\nc,3,1\n", "the header is missing"),
        ("old.csv", "p,q,y\n1,2,3\n", "line 1: .*no column for 'x', 'ligand'"),
        ("old.csv", OLD.replace(",y", ",z"), "line 1: .*no column for 'y'"),
        ("old.csv", OLD.replace("9.5", "high"), r"line 1: .*cell C2 \(y\)"),
        ("old.csv", "x,y\n0.1,1\n0.2,2\n", "line 1: .*old.csv has fewer than 3 usable results"),
        ("old.csv", None, "line 1: .*old.csv: there is no such file"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_its_place(folder, name, text, message):
    (folder / name).unlink()
    if text:
        saved(folder, text, name)
    with pytest.raises(InputError, match=message):
        make(folder, TEXT)
    assert not (folder / "c.boflow").exists()


def earlier_campaign(folder, text=BASIC):
    campaign = make(folder, text, "earlier.yaml")
    rows = [NewTrial({"x": x}, {"y": (x - 0.7) ** 2}) for x in np.linspace(0, 1, 9).tolist()]
    rows += [NewTrial({"x": 0.05}, {}, "failed"), NewTrial({"x": 0.1}, {"y": -5}, "excluded")]
    with campaign.writing() as ledger:
        ledger.add_trials(rows)


def test_a_campaign_guides_another_without_counting_in_its_budget(folder):
    earlier_campaign(folder)
    campaign = make(folder, BASIC + "learn_from: earlier.yaml\nbudget: {trials: 4}\n")
    assert campaign.problem.sources[0].describe() == "10 results (1 failed) of y over x"
    trials = campaign.next_batch(Budget(campaign), 9).trials
    assert campaign.ledger.trials() == trials and len(trials) == 4
    assert trials[0].params["x"] == pytest.approx(0.7, abs=0.08)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("[c.yaml]", "cannot learn from itself"),
        ("[earlier.yaml, ./earlier.yaml]", "listed twice"),
        ("[unused.yaml]", "unused.yaml has no results"),
        ("[earlier.yaml]", "has x in K, but here it is in °C"),
    ],
)
def test_campaigns_that_cannot_be_learnt_from(folder, entry, message):
    own = "°C" if "°C" in message else "K"
    earlier_campaign(folder, BASIC.replace("high: 1", "high: 1, unit: K"))
    saved(folder, BASIC, "unused.yaml")
    with pytest.raises(InputError, match=re.escape(message)):
        make(folder, BASIC.replace("high: 1", f"high: 1, unit: {own}") + f"learn_from: {entry}")


def advance(path):
    """One batch with its results, as a process of its own would make it."""
    campaign = Campaign.open(path)
    trials = campaign.ask(5).trials
    for trial in trials:
        campaign.tell(trial.id, trial.params["x"] ** 2)
    return [trial.params for trial in trials]


def test_a_campaign_goes_on_alike_when_its_files_have_gone(folder, tmp_path_factory, monkeypatch):
    make(folder, TEXT)
    advance(folder / "c.yaml")
    bare = tmp_path_factory.mktemp("bare")
    shutil.copytree(folder, bare, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.csv"))
    monkeypatch.setattr(sources, "fit_source", None)
    assert advance(bare / "c.yaml") == advance(folder / "c.yaml")
    campaign = Campaign.open(bare / "c.yaml")
    assert set(campaign.knowledge.gone) == {"old.csv", "ligands.csv"}
    assert len(campaign.ledger.revisions()) == 1
    assert "sources together" in campaign.ledger.batches()[-1].model.theta["y"]


def test_a_changed_file_makes_a_revision_and_only_it_is_copied_again(folder):
    with make(folder, TEXT).writing():
        saved(folder, OLD + "0.3,PEt3,5\n", "old.csv")
    campaign = Campaign.open(folder / "c.yaml")
    with campaign.writing() as ledger:
        assert ledger.revision == 2
    with closing(sqlite3.connect(campaign.ledger.path)) as database:
        later = database.execute("SELECT key FROM copies WHERE revision = 2").fetchall()
    assert sorted(later) == [("digest of source: old.csv",), ("source: old.csv",)]
    (folder / "old.csv").unlink()
    assert len(Campaign.open(folder / "c.yaml").problem.sources[0].results) == 6


def test_a_table_is_read_again_only_if_it_or_the_campaign_has_changed(folder, monkeypatch):
    with make(folder, TEXT).writing():
        monkeypatch.setattr("bo_campaign.config.knowledge.read_source", None)
    assert len(Campaign.open(folder / "c.yaml").problem.sources[0].results) == 5
    monkeypatch.undo()
    renamed = make(folder, TEXT.replace("  x:", "  X:"))
    assert renamed.problem.sources[0].parameters == ("X", "ligand")


def test_the_space_needs_no_source(folder):
    saved(folder, TEXT, "c.yaml")
    (folder / "old.csv").unlink()
    assert Campaign(folder / "c.yaml").space.dimension == 2


def test_workers_get_the_choices_without_the_tables(folder):
    campaign = make(folder, TEXT)
    space = campaign.problem.space
    bare = parse_parameters(without_tables(campaign.config.parameters, space))
    assert bare == space.parameters and bare["ligand"].likeness is None


def test_a_side_tables_cells_may_carry_their_unit(tmp_path):
    (tmp_path / "t.csv").write_text("solvent,bp\nTHF,66 °C\nwater,100 °C\n", encoding="utf-8")
    assert SideTable(tmp_path / "t.csv", "solvent").numbers() == {
        "THF": {"bp": 66},
        "water": {"bp": 100},
    }
