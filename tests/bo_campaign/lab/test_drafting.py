import json
import random
import tempfile
from pathlib import Path
from statistics import fmean

import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.lab.drafting import DraftRequest, draft_campaign
from bo_campaign.lab.new_campaign import plan_start
from tests.bo_campaign.lab.support import Lab, load, save

OLD = """\
Run,Date,Temp (°C),Time (min),Time (s),Catalyst,Solvent,Stirring,Lot,Purity,Yield (%),Comment
1,2025-03-01,40,10,600,0.001,THF,400,A7,91,12.5,
2,2025-03-01,60,30,1800,0.01,thf,400,A7,88,31,cloudy
3,2025-03-02,80,20,1200,0.1,none,400,A7,93,40.2,
4,2025-03-02,40,50,3000,0.003,"1,4-dioxane",400,B2,90,18,
5,2025-03-03,60,10,600,0.03,THF,400,B2,95,55,
6,2025-03-03,80,40,2400,0.1,THF,400,B2,,,not run
"""
PARAMETERS = {
    "Temp": {"low": 40, "high": 80, "step": 10, "unit": "°C"},
    "Time": {"low": 10, "high": 50, "step": 10, "unit": "min"},
    "Catalyst": {"low": 0.001, "high": 0.1, "log": True},
    "Solvent": {"choices": ["THF", "none", "1,4-dioxane"]},
    "Stirring": {"choices": [400]},
}


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path, None)


@pytest.fixture
def table(tmp_path):
    def write(text=OLD):
        (tmp_path / "old.csv").write_text(text, encoding="utf-8")
        return tmp_path / "old.csv"

    return write


def sections(path, goal="yield", **request):
    return draft_campaign(path, DraftRequest([goal], **request)).sections()


def test_a_table_becomes_a_campaign_with_its_rows(lab, table):
    lab("init", "--from", table(), "--maximize", "yield")
    document = Campaign.open(lab.file).document
    assert document.data == sections(table())
    assert document.data["parameters"] == PARAMETERS
    assert (document.data["goal"], document.data["records"]) == ({"maximize": "Yield"}, ["Lot"])
    assert document.data["outcomes"] == {"Yield": {"unit": "%"}}
    for name in PARAMETERS:
        assert "# Guess: " in document.text.split("\n")[document.lines["parameters", name] - 2]
    for line in ("Run: a label", "Date: dates", "Time (s): it repeats", "Purity: its name"):
        assert f"#   {line}" in document.text
    second = lab.trials()[1]
    assert list(second.params.values()) == [60, 30, 0.01, "THF", 400]
    assert (second.outcomes, second.records, second.notes) == (
        {"Yield": 31},
        {"Lot": "A7"},
        "cloudy",
    )
    assert len(lab.trials()) == 5 and "No change" in lab("import", table()).out


def test_the_user_s_word_on_columns_and_two_goals(table):
    request = DraftRequest(["Yield"], ["Purity"], parameters=["Lot"], ignored=["Solvent"])
    drafted = draft_campaign(table(), request).sections()
    assert list(drafted["parameters"]) == ["Temp", "Time", "Catalyst", "Stirring", "Lot"]
    assert drafted["goal"] == {"maximize": "Yield", "minimize": "Purity"}


def test_a_sum_in_which_an_empty_part_is_zero(lab, table):
    rows = ["60,80,40,", "50,90,45,5", "70,80,30,", "55,70,43,2", "65,90,35,", "40,70,60,"]
    text = "epoxy resin,cure,filler,wax,gloss\n" + "".join(f"{row},7\n" for row in rows)
    lab("init", "--from", table(text), "--minimize", "gloss")
    assert Campaign(lab.file).config.constraints == ["`epoxy resin` + filler + wax == 100"]
    assert [trial.params["wax"] for trial in lab.trials()] == [0, 5, 0, 2, 0, 0]


def test_a_slip_does_not_set_a_range_and_gaps_are_counted(lab, table):
    values = [125, 130, 135, 140, 145, 150, 1450, 125, ""]
    text = "temp,base,y\n" + "".join(f"{t},{'ab'[i % 2]},{i}\n" for i, t in enumerate(values))
    done = lab("init", "--from", table(text), "--maximize", "y")
    assert Campaign(lab.file).config.parameters["temp"].given() == {
        "low": 125,
        "high": 150,
        "step": 5,
    }
    assert "cell A8 (temp): 1450 may be a slip for 145" in done.err
    assert "1 row with an empty setting (row 10)" in done.out and len(lab.trials()) == 7


def test_choices_that_may_be_one_are_named(table):
    text = "ligand,y\nX-Phos,1\nXPhos,2\n(+)-DIOP,3\n(-)-DIOP,4\nPPh3,5\nPPh3.,6\n"
    first, second = draft_campaign(table(text), DraftRequest(["y"])).warnings
    assert "'X-Phos' and 'XPhos'" in first and "'PPh3' and 'PPh3.'" in second


def test_units_in_cells_percentages_and_switches(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["T", "water", "dried", "amine", "y"])
    for row in (["20 °C", 0.05, True, "1a", 3], ["60 °C", 0.25, False, "2a", 4]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "0%"
    book.save(tmp_path / "old.xlsx")
    assert sections(tmp_path / "old.xlsx", "y")["parameters"] == {
        "T": {"low": 20, "high": 60, "step": 10, "unit": "°C"},
        "water": {"low": 5, "high": 25, "step": 5, "unit": "%"},
        "dried": {"choices": [True, False]},
        "amine": {"choices": ["1a", "2a"]},
    }


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (OLD, ("--maximize", "yeld (%)"), "Did you mean 'Yield (%)'"),
        (OLD, (), "--maximize COLUMN"),
        (OLD, ("--maximize", "Solvent"), "holds no numbers"),
        (OLD.replace("40.2", "4o"), ("--maximize", "yield"), "cell K4"),
        (OLD.replace("80,20", "8o,20"), ("--maximize", "yield"), "cell C4"),
        ("id,x,y\n1,5,1\n2,5,2\n", ("--maximize", "y"), "--parameter COLUMN"),
        ("x,y\n", ("--maximize", "y"), "no rows"),
    ],
)
def test_a_refusal_leaves_nothing(lab, table, text, words, message):
    path = table(text)
    assert message in lab("init", "--from", path, *words, code=2).err
    assert list(lab.folder.iterdir()) == [path]


def test_a_dry_run_a_full_disk_and_a_file_that_exists(lab, table, monkeypatch):
    words = ("--from", table(), "--maximize", "yield")
    assert "Temp: {low: 40" in lab("init", *words, "--dry-run").out

    def fail(*_):
        raise CampaignError("the disk is full")

    monkeypatch.setattr("bo_campaign.ledger.writer.LedgerWriter.add_trials", fail)
    lab("init", *words, code=1)
    assert list(lab.folder.iterdir()) == [table()]
    lab.file.write_text("precious")
    assert "there already" in lab("init", *words, code=2).err
    assert lab.file.read_text() == "precious"


WORDS = st.sampled_from(
    ["=A1", "true", "1e3x", "a: b", "#1x", '"', "it's", "{x}", "é", "[a]", "a\\b"]
)


@settings(max_examples=25, phases=[Phase.generate])
@given(
    choices=st.lists(WORDS, min_size=2, max_size=3, unique=True),
    name=WORDS,
    numbers=st.lists(st.decimals(-1000, 1000, places=2), min_size=2, max_size=4, unique=True),
)
def test_any_table_s_rows_are_settings_of_its_draft(choices, name, numbers):
    rows = [{f"base {name}": c, "temp": x, "y": 1} for c in choices for x in numbers]
    with tempfile.TemporaryDirectory() as folder:
        start = plan_start(save(Path(folder, "t.csv"), rows), DraftRequest(["y"]))
        Path(folder, "c.yaml").write_text(start.text, encoding="utf-8")
        campaign = Campaign.open(Path(folder, "c.yaml"))
    assert json.dumps(campaign.document.data) == json.dumps(start.draft.sections())
    assert len(start.changes.new) == len(rows)
    assert all(campaign.problem.space.contains(row.params) for row in start.changes.new)


@pytest.mark.parametrize(
    ("name", "goal", "settings", "constraints"),
    [
        ("baumgartner_cn", "yield", 6, None),
        ("catechol", "total_product", 3, None),
        ("colors_bob", "difference_to_green", 5, None),
        ("redoxmers", "gsol", 4, None),
        ("perovskite_stability", "instability", 3, ["cspbi + fapbi + mapbi == 1"]),
        ("opv_photodegradation", "degradation", 5, ["mat_1 + mat_2 + mat_3 + mat_4 == 1"]),
    ],
)
def test_published_tables_whose_first_columns_are_the_settings(
    data_folder, name, goal, settings, constraints
):
    path = data_folder / "real" / "lab" / f"{name}.csv"
    drafted = sections(path, goal)
    assert list(drafted["parameters"]) == list(load(path)[0])[:settings]
    assert drafted.get("constraints") == constraints


def test_a_lab_s_own_workbook_gives_a_sensible_batch(lab, data_folder):
    path = data_folder / "Previous Data New Plasma - 20200927.xlsx"
    assert not lab("init", "--from", path, "--maximize", "Efficiency [%]").err
    rows = load(lab.suggest("next.xlsx"))
    names = ["Temp", "speed", "sprayFL", "plamsaH", "gasFL", "plasmaDC"]
    assert list(rows[0])[:8] == ["trial", *names, "Efficiency"]
    old, new = lab.trials()[:66], lab.trials()[66:]
    assert len({tuple(trial.params.values()) for trial in old + new}) == 24 + 8
    for name in names:
        tried = [trial.params[name] for trial in old]
        assert all(min(tried) <= row[name] <= max(tried) for row in rows)
    median = sorted(trial.outcomes["Efficiency"] for trial in old)[33]
    # Judged by what was measured at about the same temperature, which matters most.
    for row in rows:
        nearest = sorted(old, key=lambda trial: abs(trial.params["Temp"] - row["Temp"]))[:12]
        assert fmean(trial.outcomes["Efficiency"] for trial in nearest) > median
    assert fmean(row["predicted Efficiency"] for row in rows) > median


@pytest.mark.parametrize("label", ["Recipe", "Ansatz"])
def test_a_recipes_number_and_the_readings_are_no_settings(table, label):
    dice, lines = random.Random(0), [f"{label},resin,cure,gloss,pH,density,viscosity,hardness"]
    for number in range(1, 13):
        resin, cure = dice.choice([50, 60, 70]), dice.choice([100, 120, 140, 160])
        for _ in range(2):
            readings = ",".join(f"{dice.uniform(1, 9):.1f}" for _ in range(5))
            lines.append(f"{number},{resin},{cure},{readings}")
    draft = draft_campaign(table("\n".join(lines)), DraftRequest(["hardness"]))
    settings = [column.name for column in draft.having("parameter")]
    if label == "Recipe":
        assert (settings, draft.questions) == (["resin", "cure"], [])
    else:
        assert settings == ["resin", "cure", "pH"]
        assert ["gloss, density, viscosity" in one for one in draft.questions] == [True, False]
        assert "Was pH set, or measured?" in draft.questions[1]


def test_a_sorted_factor_is_no_running_number(table):
    rows = [f"{n},{heat},{n * heat}" for n in range(1, 7) for heat in (20, 40, 60)]
    parameters = sections(table("\n".join(["layers,heat,yield", *rows])))["parameters"]
    assert list(parameters) == ["layers", "heat"]


def test_ray_tunes_export_gives_its_config(lab, table):
    lines = ["loss,training_iteration,trial_id,pid,hostname,time_total_s,config/lr,config/depth"]
    lines += [
        f"0.{i + 1},5,a{i},{900 + 7 * i},n{i % 2},3.{i},{10**-i:f},{2 + i % 3}" for i in range(6)
    ]
    path = table("\n".join(lines))
    start = plan_start(path, DraftRequest(minimize=["loss"]))
    assert list(start.draft.sections()["parameters"]) == ["lr", "depth"]
    assert start.changes.new[2].params == {"lr": 0.01, "depth": 4}


def test_a_word_gets_its_number_on_the_command_line(lab, table):
    path = table("heat,yield\n20,trace\n40,12\n60,31\n80,20\n")
    assert "trace" in lab("init", "--from", path, "--maximize", "yield", code=2).err
    lab("init", "--from", path, "--maximize", "yield", "--word", "trace=0.5")
    assert [trial.outcomes["yield"] for trial in lab.trials()] == [0.5, 12, 31, 20]


def test_a_full_design_leaves_settings_to_try(table):
    rows = [
        f"{heat},{dose},{heat * dose}" for heat in range(20, 70, 10) for dose in range(5, 30, 5)
    ]
    parameters = sections(table("\n".join(["heat,dose,yield", *rows])))["parameters"]
    assert [keys["step"] for keys in parameters.values()] == [5, 1]
