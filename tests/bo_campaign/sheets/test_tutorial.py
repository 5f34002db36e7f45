from bo_campaign.campaign import Campaign
from tests.bo_campaign.sheets.lab import fill, load, yields
from tests.docs_runner import run_page


def test_the_lab_tutorial(tmp_path):
    def chemist(commands):
        if "boflow tell" in commands:
            fill(tmp_path / "plate1.xlsx", *yields(34.5, 12, 55, 61, 8, 40), {"status": "lost"})

    run_page("tutorial-lab.md", tmp_path, chemist)
    ledger = Campaign(tmp_path / "reaction.yaml").ledger
    assert ledger.counts() == {"completed": 8, "excluded": 1, "lost": 1, "pending": 9}
    assert ledger.trial(3).outcomes == {"yield": 43.5}
    repeat, *proposed = load(tmp_path / "plate2.xlsx")
    assert repeat["reason"] == "repeat of trial 3"
    assert all(row["predicted yield"] for row in proposed)
    assert (tmp_path / "report.html").exists()
