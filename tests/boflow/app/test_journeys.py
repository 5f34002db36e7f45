"""Whole campaigns in Chromium, against the command itself, with no terminal after the start."""

import json
import random
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.tables import read_table
from tests.bo_campaign.lab.support import fill, load
from tests.boflow.app.support import browser_at, look, paste, press

pytestmark = pytest.mark.slow


@contextmanager
def journey(folder):
    command = [Path(sys.executable).with_name("boflow"), "app", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            with browser_at(url) as page:
                yield page
        finally:
            server.terminate()
    assert server.returncode == 0
    assert page.errors == []
    origin = url.partition("?")[0]
    assert [r for r in page.requests if not r.startswith((origin, "data:", "blob:"))] == []


def hand_in(page, label, path):
    with page.expect_navigation():
        page.get_by_label(label).set_input_files(path)


def get_batch(page, label):
    page.get_by_role("button", name=label).dblclick()
    page.get_by_text("The new batch has").wait_for()


def test_from_the_plasma_workbook_to_a_second_batch(tmp_path, data_folder):
    (folder := tmp_path / "lab").mkdir()
    with journey(folder) as page:
        look(page, "home-empty")
        hand_in(page, "From a spreadsheet", next(data_folder.glob("Previous Data New Plasma*")))
        press(page, "Continue")
        assert "choose “maximise”" in page.inner_text("main")
        page.get_by_label("Efficiency [%]").select_option("maximize")
        look(page, "columns")
        press(page, "Continue")
        page.get_by_label("Name of the campaign").fill("Plasma")
        page.locator("input[value=plamsaH]").fill("plasma height")
        page.get_by_label("To", exact=True).first.fill("175")
        look(page, "setup-drafted")
        press(page, "Review")
        assert "from 125 to 175 degC" in page.inner_text("main")
        look(page, "review-drafted")
        press(page, "Save the campaign")
        look(page, "batch-none")
        page.get_by_role("button", name="Get the first batch").dblclick()
        page.get_by_text("The new batch has 8 trials").wait_for()
        look(page, "batch")

        with page.expect_download() as download:
            page.get_by_role("link", name="Download the sheet", exact=True).click()
        download.value.save_as(sheet := tmp_path / download.value.suggested_filename)
        assert all(row["reason"] and row["predicted Efficiency"] for row in load(sheet))
        results = [15.1, "14,2 or so", 155, 13.9, 16.2, 14.8, 12.5]
        fill(sheet, *({"Efficiency": y} for y in results), {"status": "lost"})
        hand_in(page, "Hand in a sheet", sheet)
        look(page, "sheet-fault")
        page.locator("[aria-invalid]").fill("14,2")
        press(page, "Check again")
        assert page.locator("[data-doubt]").input_value() == "155"
        look(page, "sheet-slip")
        press(page, "Use 15.5")
        press(page, "Record 8 trials")
        look(page, "batch-done")
        get_batch(page, "Get the next batch")

        press(page, "Trials", "link")
        look(page, "trials")
        press(page, "Report", "link")
        look(page, "working")
        report = page.frame_locator("iframe")
        report.locator(".js-plotly-plot").first.wait_for()
        assert "82 trials" in report.locator("header").inner_text()
        look(page, "report")
        press(page, "Predict", "link")
        page.get_by_label("Temp").fill("150")
        press(page, "Predict")
        assert 5 < float(page.inner_text(".figure").split()[0]) < 20
        look(page, "predict")
    campaign = Campaign.open(folder / "Plasma.yaml")
    assert "# Guess: the range of the 7 values" in campaign.document.text
    assert campaign.ledger.counts() == {"completed": 73, "lost": 1, "pending": 8}
    assert [campaign.ledger.trial(i).outcomes["Efficiency"] for i in (67, 68)] == [14.2, 15.5]
    assert campaign.ledger.trial(0).params["plasma height"] == 1


LIGANDS = {
    "PPh3": "P(c1ccccc1)(c1ccccc1)c1ccccc1",
    "PCy3": "P(C1CCCCC1)(C1CCCCC1)C1CCCCC1",
    "JohnPhos": "CC(C)(C)P(c1ccccc1-c1ccccc1)C(C)(C)C",
    "SPhos": "COc1cccc(OC)c1-c1ccccc1P(C1CCCCC1)C1CCCCC1",
}


def simulated_yield(params):
    gain = 0.55 + 0.13 * list(LIGANDS).index(params["ligand"])
    return round(gain * (95 - (params["temperature"] - 100) ** 2 / 40 - 20 / params["loading"]), 1)


def test_from_an_empty_form_through_two_plates_with_a_correction(tmp_path):
    def describe(group, **texts):
        for label, text in texts.items():
            page.get_by_role("group", name=group).get_by_label(label, exact=True).fill(text)

    def pending():
        trials = Campaign(tmp_path / "Ligand-screen.yaml").ledger.trials("pending")
        return sorted(trials, key=lambda trial: trial.well)

    with journey(tmp_path) as page:
        press(
            page,
            "From an empty form Name your settings and results yourself, with a plate, "
            "limits or molecules if you need them.",
            "link",
        )
        look(page, "setup-empty")
        page.get_by_label("Name of the campaign").fill("Ligand screen")
        describe("Setting 1", Setting="temperature", From="120", To="60", Step="10", Unit="°C")
        describe("Setting 2", Setting="loading", From="1", To="10", Step="0,5", Unit="mol%")
        press(page, "Add a setting")
        page.keyboard.type("ligand")
        first, third = (page.get_by_role("group", name=f"Setting {i}") for i in (1, 3))
        third.get_by_label("Kind").select_option("choices")
        paste(
            third.get_by_label("New choice", exact=True), "\n".join(map("\t".join, LIGANDS.items()))
        )
        first.get_by_text("More").click()
        first.get_by_label("One value for").select_option("row")
        limits = {"Least possible": "0", "Most possible": "100"}
        describe("Result 1", Result="yield", Unit="%", **limits)
        for part in ("A plate", "Limits and formulas", "Learn from"):
            page.locator("summary", has_text=part).click()
        page.get_by_label("Rows").fill("4")
        page.get_by_label("Columns").fill("6")
        page.get_by_label("Controls, one on each line").fill(
            "ligand = PPh3; loading = 5; temperature = 100"
        )
        page.get_by_label("Combinations to avoid").fill("ligand = PCy3; temperature > 110")
        look(page, "setup-filled")
        press(page, "Review")
        assert page.locator("[aria-invalid]").input_value() == "120"
        look(page, "setup-fault")
        describe("Setting 1", From="60", To="120")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        look(page, "review")
        press(page, "Save the campaign")
        look(page, "batch-new")
        for tab in ("Trials", "Report", "Predict", "Batch"):
            press(page, tab, "link")
            look(page, f"empty-{tab.lower()}")
        get_batch(page, "Get the first batch")
        look(page, "plate")

        plate = pending()
        yields = [str(simulated_yield(trial.params)) for trial in plate]
        yields[1:3] = "4o.5", "<5"
        reader = "\r\n".join("\t".join(yields[row : row + 6]) for row in range(0, 24, 6))
        paste(page.get_by_label(f"yield of trial {plate[0].id}", exact=True), reader + "\r\n")
        page.get_by_label(f"yield of trial {plate[3].id}", exact=True).fill("")
        page.get_by_label(f"status of trial {plate[3].id}", exact=True).select_option("failed")
        press(page, "Check the results")
        look(page, "plate-fault")
        page.locator("[aria-invalid]").fill("40.5")
        press(page, "Check again")
        look(page, "plate-preview")
        press(page, "Record 24 trials")
        look(page, "plate-done")

        press(page, "Trials", "link")
        press(page, f"Correct trial {plate[1].id}", "link")
        page.get_by_label("yield").fill("45.0")
        page.get_by_label("Why are you correcting it?").fill("misread the peak")
        press(page, "Check the correction")
        look(page, "trial")
        press(page, "Record 1 trial")
        press(page, "Set-up", "link")
        describe("Setting 2", To="12")
        press(page, "Review the changes")
        look(page, "review-edit")
        press(page, "Save the changes")
        get_batch(page, "Get the next batch")

        second = pending()
        page.locator("a.well").first.click()
        page.wait_for_function("() => document.activeElement.name")
        for trial in second:
            page.keyboard.type(str(simulated_yield(trial.params)))
            page.keyboard.press("Enter")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        press(page, "Record 24 trials")
        look(page, "plate-second")
        press(page, "Campaigns", "link")
        assert "48 results" in page.inner_text("main")
    campaign = Campaign.open(tmp_path / "Ligand-screen.yaml")
    assert campaign.ledger.counts() == {"completed": 47, "failed": 1}
    assert campaign.ledger.trial(plate[1].id).outcomes == {"yield": 45}
    assert str(campaign.ledger.trial(plate[2].id).outcomes["yield"]) == "<5"
    for trial in (*plate[4:], *second):
        assert campaign.ledger.trial(trial.id).outcomes["yield"] == simulated_yield(trial.params)
    assert campaign.space.parameters["ligand"].likeness
    assert {trial.plate for trial in second} == {2}


TABLES = {
    "direct_arylation.csv": ("yield_pct", "maximize"),
    "crossed_barrel.csv": ("toughness", "maximize"),
    "perovskite.csv": ("instability_index", "minimize"),
    "Previous Data New Plasma - 20200927.xlsx": ("Efficiency [%]", "maximize"),
    **dict.fromkeys(
        f"real/lab/{name}.csv"
        for name in "alkox benzylation colors_bob fullerenes reizman_suzuki snar".split()  # noqa: SIM905
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_from_a_real_table_with_every_guess_accepted_to_a_second_batch(served, data_folder, name):
    if not (goal := TABLES[name]):
        entries = json.loads((data_folder / "real" / "manifest.json").read_text())
        entry = next(entry for entry in entries if f"real/{entry['file']}" == name)
        goal = next((y, f"{way}imize") for y, way in entry["outcomes"].items())
    with browser_at(served.address.url()) as page:
        hand_in(page, "From a spreadsheet", data_folder / name)
        page.get_by_label(goal[0], exact=True).select_option(goal[1])
        for button in ("Continue", "Review", "Save the campaign"):
            press(page, button)
        campaign = Campaign.open(next(served.folder.glob("*.yaml")))
        old = [next(iter(trial.outcomes.values())) for trial in campaign.ledger.trials()]
        assert len(old) == len(read_table(data_folder / name).rows)
        get_batch(page, "Get the first batch")
        paste(page.locator(".outcome input").first, "\n".join(map(str, old[:8])))
        press(page, "Check the results")
        press(page, "Record 8 trials")
        get_batch(page, "Get the next batch")
        assert page.errors == []
    assert campaign.ledger.counts() == {"completed": len(old) + 8, "pending": 8}


def test_from_an_empty_form_to_a_confirmed_window(served):
    dice = random.Random(0)

    def describe(group, **texts):
        for label, text in texts.items():
            page.get_by_role("group", name=group).get_by_label(label, exact=True).fill(text)

    def run_batch():
        pending = Campaign(served.folder / "Process.yaml").ledger.trials("pending")
        rows = [
            f"{40 + t.params['heat'] / 2 + t.params['hold'] + dice.gauss(0, 0.5):.1f}\t"
            f"{t.params['heat'] / 50 + t.params['hold'] / 20 + dice.gauss(0, 0.03):.2f}"
            for t in pending
        ]
        paste(page.locator(".outcome input").first, "\n".join(rows))
        press(page, "Check the results")
        press(page, f"Record {len(rows)} trials")

    with browser_at(served.address.url()) as page:
        page.goto(f"{served.origin}/new")
        page.get_by_label("Name of the campaign").fill("Process")
        describe("Setting 1", Setting="heat", From="40", To="120", Unit="°C")
        page.get_by_role("group", name="Setting 1").get_by_text("More").click()
        describe("Setting 1", **{"Can be set to within ±": "1"})
        describe("Setting 2", Setting="hold", From="1", To="10")
        describe("Result 1", Result="yield")
        press(page, "Add a result")
        describe("Result 2", Result="impurity", **{"Must be at most": "2"})
        page.get_by_role("group", name="Result 2").get_by_label("Aim").select_option("none")
        page.get_by_label("Runs that must meet the limits").fill("95")
        look(page, "process-form")
        press(page, "Review")
        press(page, "Save the campaign")
        for button in ("first", "next", "next"):
            get_batch(page, f"Get the {button} batch")
            run_batch()
        outlook = page.get_by_role("region", name="What the results say")
        for _ in range(3):  # Repeats may show that a neighbour is safer.
            press(page, "Repeat the best recipe 3 times")
            get_batch(page, "Get only my 3 trials")
            run_batch()
            outlook.get_by_text("The operating window").wait_for()
            if "Confirmed" in outlook.inner_text():
                break
        look(page, "outlook")
        assert (
            "Confirmed: its" in outlook.inner_text() and "95% of new runs" in outlook.inner_text()
        )
        with page.expect_download() as download:
            outlook.get_by_role("link", name="Download the report").click()
        assert "Keep it within" in Path(download.value.path()).read_text(encoding="utf-8")
        assert page.errors == []
    ranges = boflow.load(served.folder / "Process.yaml").window()["ranges"]
    heat, hold = (
        np.random.default_rng(seed).uniform(ranges[name]["low"], ranges[name]["high"], 5000)
        for seed, name in enumerate(("heat", "hold"))
    )
    scatter = np.random.default_rng(2).normal(0, np.hypot(0.03, 1 / 50), 5000)
    assert np.mean(heat / 50 + hold / 20 + scatter <= 2) >= 0.95 and np.ptp(heat) > 20
