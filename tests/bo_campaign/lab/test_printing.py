import json
import re
import shutil
import subprocess

import openpyxl
import pytest

from bo_campaign.campaign import Campaign
from bo_core.records import Batch, Estimate, Proposal
from tests.bo_campaign.lab.support import Lab, fill, load, save, yields

PARTS = ["epoxy_resin", "hardener", "silica", "talc", "plasticiser", "wax", "pigment", "xylene"]


def formulation(folder, parts=PARTS):
    campaign = {
        "parameters": {name: {"low": 0, "high": 70, "step": 0.5, "unit": "wt%"} for name in parts},
        "constraints": " + ".join(parts) + " == 100",
        "goal": {"maximize": ["yield", "gloss"], "subject_to": "viscosity <= 5"},
        "strategy": {"name": "random", "batch_size": 4},
    }
    return Lab(folder, json.dumps(campaign))


def test_predictions_are_numbers_and_a_sheet_sorted_by_them_is_told(lab):
    point = {"temperature": 25.0, "conc": 0.5, "solvent": "NA"}
    estimates = [Estimate(y, y - 2, y + 2) for y in (9.5123, 100.2, 20)]
    with Campaign.open(lab.file) as campaign, campaign.writing() as ledger:
        ledger.add_batch(Batch([Proposal(point, "", {"yield": one}) for one in estimates]))
    path = lab.suggest("plate.xlsx")
    sheet = openpyxl.load_workbook(path).active
    assert sheet.auto_filter.ref == sheet.dimensions
    rows = sorted(load(path), key=lambda row: -row["predicted yield"])
    assert [row["predicted yield"] for row in rows] == [100.2, 20, 9.51]
    assert rows[1]["likely yield"] == "18 to 22"
    rows = [row | {"yield": y} for row, y in zip(rows, (99, 21, 9), strict=True)]
    assert "not used" not in lab("tell", save(lab.folder / "sorted.csv", rows)).out
    assert [trial.outcomes for trial in lab.trials()] == yields(9, 99, 21)


def test_a_mixture_s_total_and_amounts_as_text(tmp_path, no_mirror):
    lab = formulation(tmp_path)
    lab.suggest()
    path = lab.suggest("plate.csv", "--amount", "2,5 kg")
    for row in load(path):
        assert float(row["total"]) == 100 and row["units"].endswith("amounts in kg")
        assert float(row["amount of wax"]) == pytest.approx(float(row["wax"]) * 0.025)
    assert "not used" not in lab("tell", fill(path, *yields(1))).out
    for amount in ("1,250 g", "0", "much", "1 g 2"):
        assert "such as '250 g'" in lab.refuses("suggest", "--amount", amount)
    assert "needs a mixture" in Lab(tmp_path, name="other").refuses("suggest", "--amount", 5)


def test_the_amounts_are_never_taken_for_the_results(tmp_path, no_mirror):
    lab = formulation(tmp_path)
    path = fill(lab.suggest("plate.xlsx"), *yields(1))
    book = openpyxl.load_workbook(path)
    book.active.delete_cols(2, len(PARTS) + 1)
    book.save(path)
    lab("tell", path)
    assert lab.trials()[0].outcomes == {"yield": 1}


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdftohtml")),
    reason="needs LibreOffice and poppler",
)
@pytest.mark.parametrize("parts", [PARTS, [f"ingredient_{n}" for n in range(30)]], ids=len)
def test_libreoffice_prints_it_legibly_with_the_right_amounts(tmp_path, no_mirror, parts):
    lab = formulation(tmp_path, parts)
    path = lab.suggest("plate.xlsx", "--amount", "250 g")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "pdf", path]
    subprocess.run(convert, cwd=tmp_path, check=True, capture_output=True)
    extract = ["pdftohtml", "-xml", "-stdout", "-zoom", "1", tmp_path / "plate.pdf"]
    printed = subprocess.check_output(extract, text=True)
    assert min(map(int, re.findall(r'<fontspec [^>]*size="(\d+)"', printed))) >= 8
    words = re.sub(r"<[^>]*>", " ", printed).split()
    assert words.count("250.00") == 4
    for trial in lab.trials():
        assert all(f"{2.5 * share:.2f}" in words for share in trial.params.values() if share)
    assert printed.count("<page ") <= 3 or len(parts) > 8
