"""The set-up form: new campaigns, edits, and two hands on one file."""

import io
import re
from pathlib import Path

import pytest
from openpyxl import Workbook

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.config.document import parse_document
from bo_campaign.config.sections import VERBATIM
from bo_core.errors import InputError
from boflow.app import form
from boflow.app.drafts import Entries
from boflow.app.form import spelling
from tests.bo_campaign.campaigns import make
from tests.boflow.app.support import REACTION
from tests.boflow.report.examples import FORMULATION, SCREEN, TRAINING
from tests.docs_runner import BLOCK, DOCS

SETUP = "/c/r.yaml/setup"
HEAT, SOLVENT = form.row_of("p", "temperature"), form.row_of("p", "solvent")
LAB = (Path(boflow.__file__).parent / "templates" / "lab.yaml").read_text(encoding="utf-8")
ODD = """\
parameters:
  "T [°C]": {low: 0.5, high: 2, default: 1, shared: true}
  flag: {choices: [true, false], default: false}
  code: {choices: ["007", "1,4-dioxane", 1.5]}
forbidden: [{flag: true, "T [°C]": {above: 1}}, {code: ["007", 1.5]}]
goal: {target: {ph: 7}, maximize: ["`purity (%)`", a / b], subject_to: [a <= 2]}
outcomes: {a: {words: {trace: 0.1}}}
"""
CREAM = """\
parameters:
  oil: {low: 5, high: 60, or_zero: true, tolerance: 0.5}
  gum: {low: 0, high: 10}
  "wax (soft)": {low: 0, high: 90, type: int}
  mixer: {smiles: {water: O, ethanol: CCO}}
  speed: {low: 100, high: 900, when: {mixer: water}}
constraints: ["gum <= oil", "oil+gum+`wax (soft)` == 100.0", "count(oil, gum, `wax (soft)`) <= 2"]
outcomes:
  stable: {type: pass_fail}
  feel: {type: grade, low: 1, high: 5}
  viscosity: {when: {stable: pass}}
  cost: {formula: 0.04*oil, unit: EUR}
goal: {minimize: cost, subject_to: [feel>=3, stable == 1, viscosity <= 9], confidence: 0.95}
blocks: []
controls: [{oil: 20}]
"""


def row(prefix, **fields):
    return {f"{prefix}.{key}": text for key, text in fields.items()}


@pytest.mark.parametrize("text", [LAB, REACTION, SCREEN, FORMULATION, TRAINING, ODD, CREAM])
def test_a_file_is_the_same_after_typing_every_field_again(text):
    data = parse_document("c.yaml", text.encode(), VERBATIM).data
    fields = form.fields_of(data)
    for typed in ({}, fields):
        edit = form.Edit(data, Entries("", fields, dict(typed)))
        assert (edit.data, edit.faults) == (data, {})


def test_lists_and_numbers_are_read_as_people_type_them():
    assert spelling.items("DMF, 1,4-dioxane; N,N-DMA") == ["DMF", "1,4-dioxane", "N,N-DMA"]
    assert spelling.items("a, b\nc\td") == ["a, b", "c", "d"]
    assert [spelling.number(t) for t in ("0,5", "1.250", "1e-5", "−3")] == [0.5, 1.25, 1e-5, -3]
    assert [spelling.value(text) for text in ("007", "2,5", "4a")] == ["007", 2.5, "4a"]
    for read, text in ((spelling.number, "1,250"), (spelling.items, "DMF,THF")):
        with pytest.raises(InputError):
            read(text)


def test_an_empty_form_becomes_an_ordinary_file(served, reaction):
    for trial in range(4):
        reaction.tell(trial, 20 + trial)
    tab = served.tab("/new").press("review")
    assert "Give the campaign a name" in tab.text and "at least one setting" in tab.text
    typed = {
        "name": "r",
        **row("p.first", name="temperature", low="20", high="8o", unit="°C"),
        **row("p.second", name="solvent", kind="choices"),
        "c.second.new.name": "DMF, THF",
        **row("o.first", name="yield", unit="%"),
        "goal.subject_to": "yield >= 1",
        "forbidden": "solvent = THF; temperature > 66",
        "learn:r.yaml": "on",
    }
    assert tab.press("review", typed).page.marked.keys() == {"name", "p.first.high"}
    tab.press("review", {"name": "Run 2", "p.first.high": "80", "constraints": "temprature <= 70"})
    assert tab.page.marked.keys() == {"constraints"} and "Did you mean 'temperature'" in tab.text
    assert tab.open("/new").fields["c.second.new.name"] == "DMF, THF"
    tab.press("review", {"constraints": ""})
    assert "from 20 to 80 °C" in tab.text and served.site.folder.campaigns() == ["r.yaml"]
    request = tab.request("save")
    assert tab.send(*request).path == tab.send(*request).path == "/c/Run-2.yaml"
    assert Campaign.open(served.folder / "Run-2.yaml").document.data == {
        "name": "Run 2",
        "parameters": {
            "temperature": {"low": 20, "high": 80, "unit": "°C"},
            "solvent": {"choices": ["DMF", "THF"]},
        },
        "goal": {"maximize": "yield", "subject_to": ["yield >= 1"]},
        "outcomes": {"yield": {"unit": "%"}},
        "forbidden": [{"solvent": "THF", "temperature": {"above": 66}}],
        "learn_from": ["r.yaml"],
        "strategy": {"batch_size": 8},
    }
    assert tab.open("/new").fields["name"] == ""


def test_a_spreadsheet_becomes_a_campaign_with_the_users_changes(served):
    rows = [
        f"{20 + 10 * i},{'AB'[i % 2]},{1 + i % 3},{30 + i},{90.5 + i},L{i // 4}" for i in range(8)
    ]
    rows[2] = "4o,A,3,32,92.5,L0"
    table = "\n".join(["Temp [°C],Base,Time,Yield [%],Purity [%],Lot", *rows]).encode()
    tab = served.tab().upload("upload", "old runs.csv", table)
    tab.press("continue", {"role::Yield [%]": "maximize"})
    assert tab.page.marked == {"cell:A4": "aria-invalid"}
    tab.press("continue", {"cell:A4": "40"})
    tab.press(f"remove {form.row_of('p', 'Time')}").press("add p")
    added = next(name for name in tab.fields if name.startswith("p.new")).rpartition(".")[0]
    typed = row(added, name="pressure", low="1", high="5", default="1")
    typed |= {
        f"{form.row_of('p', 'Temp')}.name": "heat",
        f"{form.row_of('o', 'Yield')}.name": "y (GC)",
    }
    typed["goal.subject_to"] = "purity >= 91"
    assert "It starts with 8 results" in tab.press("review", typed).text
    tab.press("save")
    campaign = Campaign.open(served.folder / "old-runs.yaml")
    trial = campaign.ledger.trial(2)
    assert (trial.params, trial.outcomes) == (
        {"heat": 40, "Base": "A", "pressure": 1},
        {"y (GC)": 32, "purity": 92.5},
    )
    assert trial.records == {"Lot": "L0"}


def test_a_spreadsheet_is_saved_with_every_guess_accepted(served):
    rows = [f"{20 + 10 * i},{('вода', 'спирт')[i % 2]},{30 + i}" for i in range(8)]
    table = "\n".join(["Temp,Solvent,Yield", *rows]).encode("cp1251")
    tab = served.tab().upload("upload", "old.csv", table)
    tab.press("continue", {"role::Yield": "maximize", "encoding": "cp1251"})
    tab.press("review").press("save")
    trials = Campaign.open(served.folder / "old.yaml").ledger.trials()
    assert [trial.params["Solvent"] for trial in trials] == ["вода", "спирт"] * 4


def test_the_tutorial_can_be_followed(served):
    tab = served.tab("/new").press("add p").press("add p")
    rows = [name.removesuffix(".kind") for name in tab.fields if re.fullmatch(r"p\..*kind", name)]
    manual = (DOCS / "tutorial-lab.md").read_text(encoding="utf-8")
    ranges = re.findall(r"\| (\w+) \| A range \| (.*) \|", manual)
    typed = {"name": "reaction", "o.first.name": "yield"}
    for prefix, (name, cells) in zip(rows[:3], ranges, strict=True):
        low, high, step, unit = cells.split(" | ")
        typed |= row(prefix, name=name, low=low, high=high, step=step, unit=unit)
    choices = re.findall(r"A list: (.*?) \|", manual)[0]
    typed |= row(f"{form.choices_of(rows[3])}.new", name=choices)
    tab.press("review", typed | row(rows[3], name="solvent", kind="choices"))
    (table,) = [text for _, title, text in BLOCK.findall(manual) if title]
    tab.press("save").upload("earlier", "earlier.csv", table.encode())
    tab.press("check", {"column:yield": "GC yield"}).press("record").press("next")
    campaign = Campaign.open(served.folder / "reaction.yaml")
    assert [trial.id for trial in campaign.ledger.trials("pending")] == list(range(3, 11))
    template = parse_document("lab.yaml", LAB.encode()).data
    assert campaign.document.data["parameters"] == template["parameters"]
    assert f"enough results, {campaign.problem.initial} here" in manual


def test_an_edit_keeps_comments_line_ends_and_what_another_hand_changed(served, reaction):
    tab = served.tab(SETUP).press("review", {f"{HEAT}.high": "100"})
    theirs = REACTION.replace("water", "MeCN").replace("low: 20", "low: 10") + "# A late note.\n"
    reaction.path.write_bytes(theirs.replace("\n", "\r\n").encode())
    tab.press("save")
    assert "changed somewhere else" in tab.text and b"100" not in reaction.path.read_bytes()
    assert "from 10 to 100" in tab.text
    tab.press("save")
    both = theirs.replace("high: 80", "high: 100")
    assert reaction.path.read_bytes() == both.replace("\n", "\r\n").encode()


def test_an_edit_that_the_results_forbid_is_refused_at_its_field(served, reaction):
    tab = served.tab(SETUP).press("review", {f"{HEAT}.unit": "K"})
    assert tab.page.marked.keys() == {f"{HEAT}.unit"} and "boflow import" not in tab.text
    tab.press("discard").press(f"remove {SOLVENT}").press("review")
    assert "'solvent' is gone" in tab.text
    assert reaction.path.read_text(encoding="utf-8") == REACTION


def test_a_source_that_has_gone_can_be_dropped(served):
    (served.folder / "r.yaml").write_text(REACTION + "learn_from: [gone.csv]\n", encoding="utf-8")
    tab = served.tab("/c/r.yaml")
    assert "gone.csv: there is no such file" in tab.text and "Mend the set-up" in tab.text
    tab.open(SETUP).press("review", {"learn:gone.csv": ""}).press("save")
    assert (served.folder / "r.yaml").read_text(encoding="utf-8") == REACTION


def test_the_form_cannot_name_code(served):
    campaign = make(served.folder, REACTION, "r.yaml")
    typed = {"strategy.name": "os:getcwd", "model.kernel": "os:getcwd", "objective.python": "f:f"}
    typed |= {"replicates": "2", f"{HEAT}.unit": "x}\nobjective: {python: f:f"}
    served.tab(SETUP).press("review", typed).press("save")
    edited = Campaign(campaign.path)
    assert edited.is_lab and edited.config.replicates == 2 and "getcwd" not in edited.document.text


@pytest.mark.parametrize("name", ["empty.csv", "junk.xlsx", "junk.csv.gz", "header.csv"])
def test_a_file_that_is_no_table_is_explained(served, reaction, name):
    content = {"empty.csv": b"", "header.csv": b"a,b\n"}.get(name, b"PK\x03\x04\x00\xff" * 9)
    for path, button in (("/", "upload"), ("/c/r.yaml", "sheet"), ("/c/r.yaml/trials", "earlier")):
        tab = served.tab(path).upload(button, name, content)
        if name == "header.csv" and button == "upload":
            tab.press("continue", {"role::b": "maximize"})
        assert f"{name}:" in tab.text and ".boflow-app" not in tab.text and "--" not in tab.text


def test_one_of_several_worksheets_is_chosen(served):
    book, stream = Workbook(), io.BytesIO()
    for title, offset in (("May", 0), ("June", 100)):
        sheet = book.create_sheet(title)
        for cells in (["heat", "yield"], *([offset + i, i * i] for i in (1, 3, 4, 8))):
            sheet.append(cells)
    book.save(stream)
    tab = served.tab().upload("upload", "two.xlsx", stream.getvalue())
    assert "could each be the table. Choose one" in tab.text
    tab.press("read", {"worksheet": "June"}).press("continue", {"role:June:yield": "maximize"})
    assert "from 101 to 108" in tab.press("review").text
