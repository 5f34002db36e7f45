"""A screen and a formulation, played through their workbooks as a chemist would."""

import csv
import json
import re
from collections import defaultdict

import pytest

from bo_campaign.campaign import Campaign
from tests.bo_campaign.lab.support import Lab, fill, load
from tests.docs_runner import play_page

pytestmark = pytest.mark.usefixtures("no_mirror")


def filling(folder, measure):
    """Fill in each sheet just before a page hands it in."""

    def before(command):
        if found := re.match(r"boflow tell \S+ (\S+)", command):
            fill(folder / found[1], *map(measure, load(folder / found[1])))

    return before


def test_the_screen_tutorial(tmp_path):
    def measure(row):
        value = row["loading"] * {"SPhos": 9, "JohnPhos": 6, "PPh3": 2}.get(row["ligand"], 3)
        value *= row["temperature"] / 120
        return {"yield": "<5" if value < 5 else round(value, 1), "operator": "AB"}

    printed = play_page("tutorial-screen.md", tmp_path, filling(tmp_path, measure))
    trials = Campaign(tmp_path / "screen.yaml").ledger.trials("completed")
    assert len(trials) == 48 and [trial.reason for trial in trials].count("control") == 2
    assert "SPhos" in printed.rpartition("Recorded")[2]
    assert (tmp_path / "screen-report.html").exists()


def test_the_formulation_tutorial(tmp_path):
    def measure(row):
        hardness = 50 + 2 * row["silica"] + 0.5 * row["talc"] - 0.3 * row["thinner"]
        viscosity = 700 + 30 * row["silica"] + 5 * row["talc"] - 15 * row["thinner"]
        humidity = 40 + row["trial"] % 3 * 10
        return {"hardness": hardness, "viscosity": viscosity, "humidity": humidity, "lot": "R-7"}

    printed = play_page("tutorial-formulation.md", tmp_path, filling(tmp_path, measure))
    trials = Campaign(tmp_path / "coating.yaml").ledger.trials("completed")
    assert len(trials) == 23
    assert "Confirmed: its 4 runs" in printed and "at least 95% of new runs" in printed
    for trial in trials:
        additives = [trial.params[name] for name in ("silica", "talc", "wax", "thinner")]
        assert sum(additives) + trial.params["resin"] == 100 and additives.count(0) >= 2
    assert (tmp_path / "coating-report.html").exists()


ARYLATION = """
parameters:
  base:            {choices: [KOAc, KOPiv, CsOAc, CsOPiv]}
  ligand:          {smiles: ligands.csv, properties: ligands.csv}
  solvent:         {choices: [DMAc, BuCN, BuOAc, p-Xylene]}
  concentration_M: {choices: [0.057, 0.1, 0.153]}
  temperature_C:   {choices: [90, 105, 120], shared: row}
plate:
  rows: 4
  columns: 6
  controls: [{base: KOAc, ligand: PPh3, solvent: DMAc, concentration_M: 0.1, temperature_C: 105}]
outcomes:
  yield: {unit: "%", low: 0, high: 100}
goal: {maximize: yield, minimize: ligand.price}
"""


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_screen_of_direct_arylation_on_plates(tmp_path, data_folder):
    names = ["base", "ligand", "solvent", "concentration_M", "temperature_C"]
    table = rows_of(data_folder / "direct_arylation.csv")
    for row in table:  # The table of structures names a salt by its ligand.
        row["ligand"] = row["ligand"].removesuffix(" HBF4")
    truth = {tuple(row[name] for name in names): float(row["yield_pct"]) for row in table}
    (molecules,) = (data_folder / "real" / "molecules").glob("edbo_direct_arylation*")
    smiles = {r["choice"]: r["smiles"] for r in rows_of(molecules) if r["factor"] == "ligand"}
    prices = {name: round(0.1 * len(text), 1) for name, text in smiles.items()}  # made up
    late = "CgMe-PPh"

    def stock(ligands):
        lines = [f"{name},{smiles[name]},{prices[name]}\n" for name in ligands]
        (tmp_path / "ligands.csv").write_text("ligand,smiles,price\n" + "".join(lines))

    def measure(row):
        value = truth[tuple(str(row[name]) for name in names)]
        return {"yield": "<5" if value < 5 else value}

    stock(name for name in smiles if name != late)
    lab = Lab(tmp_path, ARYLATION, "arylation")
    for plate in range(1, 5):
        if plate == 3:
            stock(smiles)
        sheet = lab.suggest(f"plate{plate}.xlsx")
        wells, temperatures = load(sheet), defaultdict(set)
        for well in wells:
            temperatures[well["well"][0]].add(well["temperature_C"])
        assert len(wells) == 24 and [len(row) for row in temperatures.values()] == [1] * 4
        assert [well["ligand"] for well in wells if well["reason"] == "control"] == ["PPh3"]
        assert "ligand.price" not in wells[0]
        lab("tell", fill(sheet, *map(measure, wells)))

    trials = lab.trials()
    assert [trial.status for trial in trials] == ["completed"] * 96
    assert {trial.batch for trial in trials if trial.params["ligand"] == late} <= {2, 3}
    assert any(trial.params["ligand"] == late for trial in trials)
    assert "<5" in lab("trials", "--csv").out
    front = json.loads(lab("best", "--json").out)["measured"]
    pairs = sorted((prices[t["params"]["ligand"]], t["outcomes"]["yield"]) for t in front)
    assert len(pairs) > 1 and [y for _, y in pairs] == sorted(y for _, y in pairs)
    assert pairs[-1][1] == max(t.outcomes["yield"] for t in trials) > 80
