import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.system import home
from tests.bo_campaign.lab.support import fill, load, yields
from tests.docs_runner import play_page, run_page
from tests.flows.support import wait_for

TOLD = (34.5, 12, 55, 61, 8, 40)


def mirrored(folder):
    """How many trials MLflow holds, and their yields."""
    from mlflow import MlflowClient

    wait_for(Campaign(folder / "reaction.yaml").mirror.is_current, poll=0.5)
    client = MlflowClient(home.tracking_uri())
    runs = client.search_runs([client.get_experiment_by_name("reaction").experiment_id])
    trials = [run.data.metrics for run in runs if run.info.run_name.startswith("trial")]
    return len(trials), {metrics["yield"] for metrics in trials if "yield" in metrics}


def test_the_lab_tutorial_runs(tmp_path, no_mirror):
    def chemist(command):
        if "boflow tell" in command:
            fill(tmp_path / "plate1.xlsx", *yields(*TOLD), {"status": "lost"})

    play_page("tutorial-lab.md", tmp_path, chemist)
    check_record(tmp_path)


@pytest.mark.slow
def test_the_lab_tutorial_runs_and_each_step_reaches_mlflow(tmp_path, monkeypatch):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    earlier, told = {21.5, 34, 48.2}, TOLD

    def chemist(commands):
        if "--out plate1" in commands:
            assert mirrored(tmp_path) == (3, earlier)
        elif "boflow tell" in commands:
            assert mirrored(tmp_path) == (11, earlier)
            fill(tmp_path / "plate1.xlsx", *yields(*told), {"status": "lost"})
        elif "boflow amend" in commands:
            assert mirrored(tmp_path) == (11, {*earlier, *told})
        elif "--out plate2" in commands:
            assert mirrored(tmp_path)[1] & {34.5, 43.5} == {43.5}

    run_page("tutorial-lab.md", tmp_path, chemist)
    check_record(tmp_path)


def check_record(tmp_path):
    ledger = Campaign(tmp_path / "reaction.yaml").ledger
    assert ledger.counts() == {"completed": 8, "excluded": 1, "lost": 1, "pending": 9}
    assert ledger.trial(3).outcomes == {"yield": 43.5}
    repeat, *proposed = load(tmp_path / "plate2.xlsx")
    assert repeat["reason"] == "repeat of trial 3"
    assert all(row["predicted yield"] for row in proposed)
    assert (tmp_path / "report.html").exists()
