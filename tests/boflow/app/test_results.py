"""Results in, corrected and undone; batches out; and two hands on one campaign."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from bo_campaign.lab.bench import SheetRequest, next_sheet
from bo_campaign.record.trial import NewTrial
from boflow import api
from boflow.report import render
from tests.bo_campaign.campaigns import make
from tests.boflow.app.support import REACTION
from tests.boflow.report.examples import FORMULATION, QUICK, SCREEN, TRAINING

URL = "/c/r.yaml"


def yields(campaign):
    return [trial.outcomes.get("yield") for trial in campaign.ledger.trials()]


def add_earlier(campaign):
    points = campaign.space.sample_points(12, 0)
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial(p, {"yield": 20 + p["temperature"] / 4}) for p in points])


def test_a_preview_marks_faults_then_slips_and_records_nothing(served, reaction):
    add_earlier(reaction)
    typed = {"0:yield": "31,5", "1:yield": "3l", "2:yield": "335", "3:status": "lost"}
    tab = served.tab(URL).press("check", typed)
    assert tab.page.marked == {"1:yield": "aria-invalid"}
    assert typed.items() <= tab.fields.items() and 'value="record"' not in tab.page.html
    tab.press("check", {"1:yield": "31"})
    assert tab.page.marked == {"2:yield": "data-doubt"} and "Use 33.5" in tab.text
    assert reaction.ledger.counts()["pending"] == 4
    tab.press("record", {"2:yield": "33.5"})  # Not what was shown.
    assert "Nothing was recorded yet" in tab.text and reaction.ledger.counts()["pending"] == 4
    assert "Recorded 4 trials" in tab.press("record").text
    assert yields(reaction)[:4] == [31.5, 31, 33.5, None]
    assert reaction.ledger.trial(3).status == "lost"
    assert not list((served.folder / ".boflow-app").rglob("*.json"))


def test_settings_as_they_were_used_are_recorded(served, reaction):
    tab = served.tab(URL)
    assert "0:temperature" not in tab.fields
    tab.press("settings", {"0:yield": "12"}).press("check", {"0:temperature": "85"})
    assert "Trial 0: temperature = 85 is outside the range" in tab.text
    tab.press("record")
    assert (reaction.ledger.trial(0).params["temperature"], yields(reaction)[0]) == (85, 12)


def test_what_was_typed_outlasts_a_refusal_a_restart_and_another_tabs_recording(served, reaction):
    first, second = served.tab(URL), served.tab(URL)
    first.press("check", {"0:yield": "?? 12", "0:notes": "cloudy"})
    second.press("check", {"1:yield": "20"}).press("record")
    served.stop()
    served.start()
    assert (first.open(URL).fields["0:yield"], first.fields["0:notes"]) == ("?? 12", "cloudy")
    assert yields(reaction) == [None, 20, None, None]
    assert first.press("discard").fields["0:yield"] == ""


def test_a_result_from_elsewhere_is_replaced_only_on_request(served, reaction):
    tab = served.tab(URL).press("check", {"0:yield": "12", "1:yield": "20"})
    reaction.tell(0, 21)
    tab.press("record")
    assert "trial 0 was changed somewhere else" in tab.text
    assert "recorded with yield = 21, not 12" in tab.text and "--amend" not in tab.text
    assert yields(reaction)[:2] == [21, None] and tab.fields["0:yield"] == "12"
    assert "yield 21 → 12" in tab.press("check", {"_amend": "on"}).text
    reaction.amend(0, {"yield": 22})
    assert "yield 22 → 12" in tab.press("record").text and yields(reaction)[0] == 22
    tab.press("record")
    assert yields(reaction)[:2] == [12, 20]


def test_a_stale_form_does_not_put_old_values_back(served, reaction):
    reaction.tell(0, 21, notes="first")
    grid, single = served.tab(URL), served.tab(f"{URL}/trials/0")
    reaction.amend(0, {"yield": 25, "notes": "second"})
    grid.press("check", {"1:yield": "30", "_amend": "on"}).press("record")
    single.press("check", {"value:temperature": "25", "reason": "bath"}).press("record")
    trial = reaction.ledger.trial(0)
    assert (trial.outcomes, trial.notes, trial.params["temperature"]) == (
        {"yield": 25},
        "second",
        25,
    )
    assert "Corrected trial 0 (bath)" in single.text


@pytest.mark.parametrize("word", ["failed", "lost", "excluded", "pending"])
def test_a_trial_is_marked_and_that_is_undone(served, reaction, word):
    reaction.tell(0, 21)
    tab = served.tab(f"{URL}/trials/0").press("check", {"value:status": word}).press("record")
    assert reaction.ledger.trial(0).status == word
    assert "Undone: Corrected trial 0" in tab.press("undo").press("yes").text
    assert (reaction.ledger.trial(0).status, yields(reaction)[0]) == ("completed", 21)


def test_undo_takes_back_only_what_it_named(served, reaction):
    reaction.tell(0, 21)
    tab = served.tab(URL)
    reaction.tell(1, 22)
    assert "no longer the last change" in tab.press("undo").text
    assert yields(reaction)[:2] == [21, 22]


def twice(served, tab, button):
    request = tab.request(button)
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda tab: tab.send(*request).text, [tab, served.tab()]))


def test_a_double_click_acts_once(served, reaction):
    reaction.tell(3, 9)
    tab = served.tab(URL).press("check", {"0:yield": "12"})
    assert not any("Nothing" in text for text in twice(served, tab, "record"))
    twice(served, tab.open(URL).press("undo"), "yes")
    assert yields(reaction) == [None, None, None, 9]
    twice(served, tab.open(f"{URL}/trials/3"), "repeat")
    assert len(reaction.ledger.trials()) == 5
    twice(served, tab.open(URL), "next")
    assert reaction.ledger.counts() == {"completed": 1, "pending": 8}
    assert "repeat of trial 3" in tab.open(URL).text


def test_a_batch_from_elsewhere_is_not_followed_by_a_second(served):
    campaign = make(served.folder, REACTION, "r.yaml")
    tab = served.tab(URL)
    next_sheet(campaign, SheetRequest())
    assert "no further batch was made" in tab.press("next").text
    assert len(campaign.ledger.trials()) == 4
    assert "is no count" in tab.press("next", {"count": "x", "at:solvent": "THF"}).text
    tab.press("next", {"count": "2"})
    assert [trial.params["solvent"] for trial in campaign.ledger.trials()[4:]] == ["THF"] * 2
    assert tab.fields["count"] == ""


def test_a_sheet_is_downloaded_mended_in_the_page_and_handed_in(served, reaction):
    tab = served.tab(URL)
    header, *rows = tab.client.get(f"{URL}/sheet.csv").content.decode("utf-8-sig").splitlines()
    results = ["12", "n0", "1-2", ""]
    rows = [row.replace("THF,", f"THF,{y}") for row, y in zip(rows, results, strict=True)]
    tab.upload("sheet", "filled.csv", "\n".join([header, *rows]).encode())
    assert tab.page.marked == {"cell:D3": "aria-invalid", "cell:D4": "aria-invalid"}
    tab.press("check", {"cell:D3": "10", "cell:D4": ""})
    assert not tab.open(tab.path).page.marked
    assert "Recorded 2 trials from filled.csv" in tab.press("record").text
    assert yields(reaction) == [12, 10, None, None]


def test_earlier_results_come_in_under_other_column_names(served, reaction):
    table = "Temperature [°C];Solvent;GC\n40;THF;21,5\n60;DMF;34\n;DMF;3\n".encode("cp1252")
    tab = served.tab(f"{URL}/trials").upload("earlier", "old.csv", table)
    assert "no column for 'yield'" in tab.text and "--" not in tab.text
    assert str(served.folder) not in tab.text
    assert tab.press("check", {"column:yield": "GC"}).page.marked == {"cell:A4": "aria-invalid"}
    tab.press("check", {"skip_faulty": "on"}).press("record")
    assert yields(reaction)[4:] == [21.5, 34]
    assert (
        "Nothing new"
        in tab.open(f"{URL}/trials")
        .upload("earlier", "new.csv", (b"temperature,solvent,yield\n40,THF,21.5\n"))
        .text
    )


def test_the_report_and_a_prediction_follow_the_record(served, reaction, monkeypatch):
    drawn = []

    def counted_render(campaign):
        drawn.append(len(campaign.trials("completed")))
        return render(campaign) if len(drawn) == 1 else ""

    monkeypatch.setattr("boflow.report.render", counted_render)
    tab = served.tab(f"{URL}/report")
    assert "No results yet" in tab.text
    add_earlier(reaction)
    assert "iframe" in tab.open(f"{URL}/report").page.tags
    report = tab.client.get(f"{URL}/report.html")
    assert "The answer so far" in report.text
    assert report.headers["content-security-policy"].startswith("sandbox allow-scripts;")
    reaction.tell(0, 25)
    tab.open(f"{URL}/report").open(f"{URL}/report")
    assert drawn == [12, 13]
    tab.open(f"{URL}/predict").press("predict", {"value:temperature": "hot"})
    assert tab.page.marked == {"value:temperature": "aria-invalid"}
    tab.press("predict", {"value:temperature": "90", "value:solvent": "DMF"})
    point = {"temperature": 90, "solvent": "DMF"}
    expected = api.Campaign.open(reaction.path).predict([point])[0].prediction["yield"]
    shown = float(tab.page.html.partition('class="figure">')[2].split()[0])
    assert shown == pytest.approx(expected.value, rel=0.01) and "extrapolates" in tab.text
    tab.press("add", {"value:temperature": "70"})
    assert reaction.ledger.trials()[-1].params == {"temperature": 70, "solvent": "DMF"}


def test_a_damaged_or_faulty_campaign_has_a_way_back_and_spares_the_list(served, reaction):
    reaction.tell(0, 21)
    make(served.folder, REACTION, "sound.yaml")
    (served.folder / "odd.yaml").write_text("parameters: [\ngoal: x")
    tab = served.tab(URL)
    reaction.ledger.path.write_bytes(reaction.ledger.path.read_bytes()[:5000])
    for words in ("Its record is damaged", "odd.yaml, line", "Get the first batch"):
        assert words in tab.open("/").text
    assert "No result is missing" in tab.open(f"{URL}/trials").text and "`" not in tab.text
    assert "The record is restored" in tab.press("restore").text and tab.fields["0:yield"] == "21"
    reaction.path.write_text(REACTION.replace("solvent", "liquid"), encoding="utf-8")
    assert "'solvent' is gone" in tab.open(URL).text and "`" not in tab.text
    assert tab.press("revert").fields["0:yield"] == "21"
    assert reaction.path.read_text(encoding="utf-8") == REACTION
    assert "liquid" in (served.folder / "r.yaml.faulty").read_text(encoding="utf-8")


AWKWARD = """\
parameters:
  trial: {low: -1, high: 1}
  "a:b.c": {choices: [true, false], shared: true}
  humidity: {low: 20, high: 80, measured: true}
  clip: {choices: [null, 0.5]}
goal: {target: {status: 7}, subject_to: ["notes <= 50"]}
records: [lot]
replicates: 2
"""


@pytest.mark.slow
@pytest.mark.parametrize("text", [SCREEN, FORMULATION, TRAINING, AWKWARD])
def test_every_kind_of_campaign_goes_round(served, text):
    campaign = make(served.folder, text + QUICK, "r.yaml")
    layout, tab = campaign.layout, served.tab(URL)
    for _ in range(2):
        tab.press("next").press("settings")
        typed = {
            f"{trial.id}:{name}": str(30 + trial.id % 7)
            for trial in campaign.ledger.trials("pending")
            for name in (*layout.outcomes, *layout.measured, *layout.records)
        }
        sheet = tab.client.get(f"{URL}/sheet.xlsx").content
        assert "Nothing new" in served.tab(URL).upload("sheet", "blank.xlsx", sheet).text
        assert "Every result is in" in tab.press("check", typed).press("record").text
    for trial in campaign.ledger.trials():
        assert trial.params == trial.planned | dict.fromkeys(layout.measured, 30 + trial.id % 7)
    assert "Its true value is likely" in tab.open(f"{URL}/predict").press("predict").text
    assert "will be in the next batch" in tab.press("add").text
    assert "your own recipe" in tab.press("next").text
    assert "Nothing new" in tab.open(f"{URL}/trials/1").press("check").text
    assert "Nothing changes" in tab.open(f"{URL}/setup").press("review").text
    assert "completed" in tab.open(f"{URL}/trials").text
    assert "Enter results" in tab.open("/").text


def test_the_grid_records_or_refuses_every_change_of_a_cell(served, reaction):
    tab, replace = served.tab(URL), {"_amend": "on"}
    tab.press("settings").press("check", {"0:temperature": "25", "1:yield": "55"}).press("record")
    tab.press("settings").press("check", {"0:temperature": "20"}).press("record")
    assert reaction.ledger.trial(0).params["temperature"] == 20
    for text in ("56", "55", ""):
        assert tab.press("check", {"1:yield": text}).page.marked == {"1:yield": "aria-invalid"}
        tab.press("check", replace).press("record")
        assert yields(reaction)[1] == (float(text) if text else None)
    assert reaction.ledger.trial(1).status == "pending"


def test_one_press_queues_repeats_of_the_answer(served, reaction):
    for trial, y in enumerate((10, 30, 50, 20)):
        reaction.tell(trial, y)
    assert "3 runs to confirm: repeat of trial 2" in served.tab(URL).press("answer").text
    assert [t.params for t in reaction.ledger.trials()[4:]] == [reaction.ledger.trial(2).params] * 3
