import csv
import json
import shutil
import subprocess

import pytest

from tests.bo_campaign.lab.support import Lab, fill, load, save, with_decimal_commas, yields

PLASMA = """
parameters:
  Temp: {low: 125, high: 175, step: 5, unit: °C}
  speed: {low: 100, high: 300, step: 25, unit: mm/s}
  sprayFL: {low: 2000, high: 5000, step: 500, unit: µL/min}
  plamsaH: {low: 0.8, high: 1.2, step: 0.2, unit: cm}
  gasFL: {low: 15, high: 35, step: 5}
  "plasmaDC [%]": {low: 25, high: 100, step: 25}
goal: {maximize: "Efficiency [%]"}
"""


def test_a_lab_s_own_workbook_imports_as_it_is(tmp_path, no_mirror, data_folder):
    lab = Lab(tmp_path, PLASMA)
    done = lab("import", data_folder / "Previous Data New Plasma - 20200927.xlsx")
    assert "66 results at 24 settings" in done.out
    assert lab.trials()[0].outcomes == {"Efficiency [%]": 15.5145}
    rows = load(lab.suggest("next.xlsx", "-n", 6))
    assert len(rows) == 6 and all(" to " in row["likely Efficiency [%]"] for row in rows)
    tried = [trial.params for trial in lab.trials()[:66]]
    assert not any(trial.params in tried for trial in lab.trials()[66:])


def test_a_chemist_runs_six_plates(tmp_path, no_mirror, data_folder):
    with (data_folder / "direct_arylation.csv").open(encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    words, numbers = ("base", "ligand", "solvent"), ("concentration_M", "temperature_C")

    def recipe(row):
        return (*(row[name] for name in words), *(float(row[name]) for name in numbers))

    truth = {recipe(row): float(row["yield_pct"]) for row in table}
    parameters = {
        name: {"choices": sorted({key[index] for key in truth})}
        for index, name in enumerate((*words, *numbers))
    }
    strategy = {"batch_size": 8, "initial": 8}
    campaign = {"parameters": parameters, "goal": {"maximize": "yield_pct"}, "strategy": strategy}
    lab = Lab(tmp_path, json.dumps(campaign))

    def hand_in(path, entries):
        if path.suffix == ".xlsx":
            return lab("tell", fill(path, *entries))
        rows = with_decimal_commas(load(fill(path, *entries)))
        return lab("tell", save(path.with_stem("saved"), rows, ";", "cp1252"))

    for plate in range(6):
        path = lab.suggest(f"plate{plate}{('.xlsx', '.csv')[plate % 2]}")
        rows = load(path)
        entries = [{"yield_pct": truth[recipe(row)]} for row in rows]
        if plate == 0:
            entries[3] = {"status": "lost", "notes": "dropped the vial"}
        elif plate == 1:
            planned = float(rows[2]["temperature_C"])
            actual = {**rows[2], "temperature_C": 90 if planned == 105 else 105}
            entries[2] = {"temperature_C": actual["temperature_C"]}
            entries[2]["yield_pct"] = truth[recipe(actual)]
        elif plate == 2:
            late, entries[5] = (path, [*[{}] * 5, entries[5]]), {}
        elif plate == 3:
            assert lab.ledger.trial(21).status == "pending"
            right, entries[0] = entries[0]["yield_pct"], {"yield_pct": 987.5}
        hand_in(path, entries)
        if plate == 3:
            entries[0] = {"yield_pct": right}
            assert "boflow amend" in lab.refuses("tell", fill(path, *entries))
            lab("amend", 24, f"yield_pct={right}", "--reason", "typo")
            hand_in(*late)

    trials = lab.trials()
    assert lab.ledger.counts() == {"completed": 47, "lost": 1} and trials[3].status == "lost"
    assert [trial.id for trial in trials if trial.params != trial.planned] == [10]
    results = lab.ledger.results()
    assert all(trial.outcomes == {"yield_pct": truth[recipe(trial.params)]} for trial in results)
    later = [trial.outcomes["yield_pct"] for trial in trials[32:]]
    assert sum(later) / len(later) > 2 * sum(truth.values()) / len(truth)


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_sheets_that_libreoffice_saved_again(lab, tmp_path):
    def convert(target, *paths):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", target]
        subprocess.run([*command, "--outdir", tmp_path / "saved", *paths], check=True, timeout=300)

    recipe = ("--recipe", "temperature=30, conc=0.5, solvent==1+1", "-n", 3)
    book = fill(lab.suggest("book.xlsx", *recipe), *yields("=147/2", 0.25), {"status": "lost"})
    text = fill(lab.suggest("text.csv", *recipe), *yields(73.5, 0.25), {"status": "lost"})
    assert "no stored value" in lab.refuses("tell", book)
    lab("tell", text)
    expected = lab.record()
    convert("xlsx", book)
    convert("xlsx", "--infilter=CSV:44,34,76", text)  # UTF-8; without its dialog it takes 1252.
    convert("csv:Text - txt - csv (StarCalc):59,34,1", book)
    for name in ("book.xlsx", "text.xlsx", "book.csv"):
        lab("undo")
        lab("tell", tmp_path / "saved" / name)
        assert lab.record() == expected
