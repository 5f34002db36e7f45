import datetime
import shutil
import sys

import openpyxl
import pytest

from bo_campaign.campaign import Campaign
from tests.bo_campaign.lab.support import (
    REACTION,
    Lab,
    fill,
    load,
    save,
    with_decimal_commas,
    yields,
)

RESULTS = yields(0.25, 73.5, 0, 12)


def assert_told(lab):
    assert [trial.outcomes for trial in lab.trials()] == RESULTS
    assert all(t.status == "completed" and t.params == t.planned for t in lab.trials())


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_as_a_german_excel_saves_it(lab, encoding):
    path = fill(lab.suggest(), *RESULTS)
    rows = [
        {f" {name.upper()}": cell.lower() for name, cell in row.items()}
        for row in with_decimal_commas(load(path))
    ]
    lab("tell", save(path, [rows[0], {}, *rows[1:], {}], ";", encoding, "Plate 1;;\r\n;;\r\n"))
    assert_told(lab)


def test_rows_sorted_and_columns_moved_or_added(lab):
    path = fill(lab.suggest(), *RESULTS)
    rows = [{"mass": 1.5, **dict(reversed(row.items()))} for row in reversed(load(path))]
    assert "Columns not used: mass" in lab("tell", save(path, rows)).out
    assert_told(lab)


@pytest.mark.parametrize("names", [("trial", "yield"), ("trial", "temperature", "conc", "yield")])
def test_a_plain_sheet_made_by_hand(lab, names):
    path = fill(lab.suggest(), *RESULTS)
    lab("tell", save(path, [{name: row[name] for name in names} for row in load(path)]))
    assert_told(lab)


@pytest.mark.parametrize("choice", ["None", "NA", "=1+1"])
def test_choices_that_look_like_something_else(lab, sheet, choice):
    lab("tell", fill(sheet, {"yield": 1, "solvent": choice, "notes": "=cloudy"}))
    assert (lab.trials()[0].params["solvent"], lab.trials()[0].notes) == (choice, "=cloudy")


def test_what_starts_with_an_equals_sign_stays_text(lab):
    recipe = ("--recipe", "temperature=30, conc=0.5, solvent==1+1")
    assert load(lab.suggest("plate.csv", *recipe))[0]["solvent"] == "'=1+1"
    cell = openpyxl.load_workbook(lab.suggest("plate.xlsx", *recipe)).active["D2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_blank_zero_lost_and_failed(lab, sheet):
    lab("tell", fill(sheet, {}, {"yield": 0}, {"status": "Lost"}, {"status": "failed"}))
    trials, history = lab.trials(), lab.ledger.history()
    assert [trial.status for trial in trials] == ["pending", "completed", "lost", "failed"]
    assert history.pending == [trials[0].params]
    assert [(r.params, r.outcomes, r.failed) for r in history.results] == [
        (trials[1].params, {"yield": 0}, False),
        (trials[3].params, {}, True),
    ]


def test_a_setting_just_outside_its_range(lab, sheet):
    done = lab("tell", fill(sheet, {"yield": 99, "temperature": 80.4}))
    assert "80.4 is outside the range 20 to 80" in done.err
    assert lab.ledger.history().results[0].params["temperature"] == 80.4
    assert lab.trials()[0].planned["temperature"] <= 80
    assert all(20 <= float(row["temperature"]) <= 80 for row in load(lab.suggest("next.csv")))


@pytest.mark.parametrize(
    ("typed", "place", "mend"),
    [
        ({"temperature": 800}, "B3", "widen the range"),
        ({"temperature": "?"}, "B3", "Fill in its setting"),
        ({"yield": "<0,5"}, "E3", "Type the number"),
        ({"yield": "#NV"}, "E3", "Mend the formula"),
        ({"yield": datetime.date(2025, 5, 1)}, "E3", "Format the cell as a number"),
        ({"yield": "1,250"}, "E3", "Write 1,2500 or 1250"),
        ({"solvent": "Ether"}, "D3", "Did you mean 'Éther'"),
        ({"status": "lsot"}, "F3", "Use completed"),
        ({"status": "completed"}, "F3", "Type the result"),
        ({"trial": 17, "yield": 1}, "A3", "no trial 17"),
        ({"trial": 0, "yield": 1}, "A3", "also in row 2"),
        ({"trial": None, "yield": 1}, "A3", "no trial number"),
    ],
)
def test_one_bad_cell_refuses_the_whole_sheet(lab, sheet, typed, place, mend):
    message = lab.refuses("tell", fill(sheet, {"yield": 5}, typed))
    assert sheet.name in message and f"cell {place}" in message and mend in message


@pytest.mark.parametrize(("mark", "value"), [("point", 1.25), ("comma", 1250)])
def test_a_number_with_two_readings(lab, mark, value):
    path = fill(lab.suggest(), *yields("1.250"))
    rows = with_decimal_commas(load(path))
    rows[0]["yield"] = "1.250"
    assert "cell E2" in lab.refuses("tell", save(path, rows, ";"))
    lab("tell", path, "--decimal", mark)
    assert lab.trials()[0].outcomes == {"yield": value}


def test_a_percent_cell_and_the_preview(lab):
    path = fill(lab.suggest("plate.xlsx"), *yields(0.735))
    book = openpyxl.load_workbook(path)
    book.active["E2"].number_format = "0.0%"
    book.save(path)
    preview = lab("tell", path, "--dry-run").out
    assert "73.5% in E2 is 73.5, not 0.735" in preview
    assert "trial 0: pending → completed; yield = 73.5" in preview
    assert lab.trials()[0].status == "pending"
    lab("tell", path)
    assert lab.trials()[0].outcomes == {"yield": 73.5}


def test_the_same_sheet_twice_and_a_changed_value(lab, sheet):
    blank = shutil.copy(sheet, sheet.with_stem("blank"))
    lab("tell", fill(sheet, *RESULTS))
    cursor = lab.ledger.cursor()
    assert "No change" in lab("tell", sheet).out and "No change" in lab("tell", blank).out
    assert lab.ledger.cursor() == cursor
    for typed in ({"yield": 25}, {"temperature": 20.05}, {"status": "lost"}):
        shutil.copy(sheet, blank)
        assert "boflow amend" in lab.refuses("tell", fill(blank, typed))


def test_another_campaign_s_sheet(lab, sheet):
    twin = Lab(lab.folder, name="twin")
    twin.suggest("twin.csv")
    assert [t.planned for t in twin.trials()] == [t.planned for t in lab.trials()]
    assert "another campaign" in twin.refuses("tell", fill(sheet, *RESULTS))


def test_another_campaign_s_sheet_without_its_mark(lab):
    other = Lab(lab.folder, REACTION + "seed: 5", "other")
    other.suggest("other.csv")
    path = fill(lab.suggest(), *RESULTS)
    save(path, [dict(list(row.items())[:5]) for row in load(path)])
    assert "another campaign" in other.refuses("tell", path)
    other("tell", path, "--trust")
    assert [t.params for t in other.trials()] == [t.params for t in lab.trials()]


def test_an_outcome_that_comes_later_and_its_standard_error(lab):
    lab.file.write_text(REACTION.replace("maximize: yield", "maximize: [yield, ee]"), "utf-8")
    path = lab.suggest()
    lab("tell", fill(path, {"yield": 5}))
    lab("tell", save(path, [{**load(path)[0], "ee": 90, "ee_sem": 2}]))
    assert lab.trials()[0].outcomes == {"yield": 5, "ee": 90, "ee_sem": 2}


def test_a_renamed_result_column_is_not_taken_for_no_results(lab):
    lab.suggest()
    path = save(lab.folder / "mine.csv", [{"trial": 0, "Ausbeute": 5, "status": ""}])
    assert "no column for 'yield'" in lab.refuses("tell", path)
    lab("tell", path, "--map", "Ausbeute=yield")
    assert lab.trials()[0].outcomes == {"yield": 5}


def test_a_choice_that_was_retired_while_its_plate_ran(lab):
    path = lab.suggest("plate.csv", "--recipe", "temperature=30, conc=0.5, solvent=NA")
    lab.file.write_text(REACTION.replace(" NA,", ""), encoding="utf-8")
    lab("tell", fill(path, *yields(5)))
    assert lab.trials()[0].params["solvent"] == "NA"


def test_conditional_settings_follow_what_was_done(lab):
    lab.file.write_text(REACTION.replace("unit: M", "when: {solvent: NA}"), encoding="utf-8")
    recipes = ("temperature=30, solvent=NA, conc=0.5", "temperature=30, solvent=None")
    path = lab.suggest("plate.xlsx", "--recipe", recipes[0], "--recipe", recipes[1])
    assert [row["conc"] for row in load(path)] == [0.5, None]
    fill(path, {"solvent": "None", "yield": 1}, {"solvent": "NA", "yield": 2})
    assert "cell C3" in lab.refuses("tell", path)
    lab("tell", fill(path, {}, {"conc": 0.1}))
    assert [trial.params.get("conc") for trial in lab.trials()] == [None, 0.1]
    assert "No change" in lab("tell", path).out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_at_a_terminal_tell_asks_first(lab):
    import pty
    import subprocess

    path = fill(lab.suggest(), *RESULTS)
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "wb") as screen:
        keys.write(b"n\n")
        command = [sys.executable, "-c", "from boflow.cli import main; main()", "tell"]
        done = subprocess.run(
            [*command, lab.file, path], stdin=screen, stdout=screen, stderr=subprocess.PIPE
        )
    assert done.returncode == 1 and b"Record this?" in done.stderr
    assert lab.ledger.counts() == {"pending": 4}


@pytest.mark.parametrize("name", ["again.csv", "again.xlsx"])
def test_a_note_with_unprintable_characters_survives_a_sheet(lab, name):
    notes = [
        "a\ufffeb",
        " bell\x07\x1b[0m\r\nnext\rline ",
        "nul\0\ufeff\x85_x000D_end\x1a",
        "long " * 9000,
    ]
    lab.suggest()
    with Campaign.open(lab.file) as campaign:
        for trial_id, note in enumerate(notes):
            campaign.amend(trial_id, {"notes": note})
    lab("tell", fill(lab.suggest(name, "--pending"), *yields(1, 2, 3, 4)))
    assert [(trial.status, trial.notes) for trial in lab.trials()] == [
        ("completed", note) for note in notes
    ]
