"""A campaign that is killed and resumed equals one that never was."""

import random
import time

import pytest

import boflow
from tests.flows.support import flow_runs, mlflow_trials, task_states, wait_for, while_alive
from tests.platforms import IS_WINDOWS

MOMENTS = ("start-up", "evaluating", "choosing", "logging")


def kill_at(moment, tune, generator):
    """Returns once the run has been killed, or has finished first."""
    ledger, earlier = tune.ledger, len(tune.calls())
    run = tune.start("run", "tune.yaml")

    def between_batches():
        return len(tune.calls()) > earlier and not ledger.trials("pending", "running")

    # The log task follows a batch's last result at once, and choosing follows that.
    reached, longest_delay = {
        "start-up": (lambda: True, 6),
        "evaluating": (lambda: len(tune.calls()) > earlier, 0.4),
        "logging": (between_batches, 0.02),
        "choosing": (between_batches, 0.4),
    }[moment]
    wait_for(lambda: run.poll() is not None or reached(), poll=0.01)
    time.sleep(generator.uniform(0, longest_delay))
    run.kill()
    assert run.wait() in (0, 1 if IS_WINDOWS else -9), run.err()


def check_kills(project, moments, seed, batches):
    settings = {
        "seed": seed,
        "strategy": {"name": "auto", "batch_size": 3, "initial": 5},
        "budget": {"batches": batches},
    }
    unbroken, killed = project(**settings), project(**settings)
    for tune in (unbroken, killed):
        tune.order("fail-6")
    (killed.folder / "sleep").write_text("0.15")
    generator, final_counts = random.Random(seed), {}
    for moment in moments:
        kill_at(moment, killed, generator)
        killed.leaves_no_process()
        counts = killed.call_counts()
        final_counts = {t.id: counts[t.id] for t in killed.ledger.results()} | final_counts
    killed.boflow("run", "tune.yaml")
    killed.leaves_no_process()
    boflow.run(unbroken.file)

    assert killed.record() == unbroken.record()
    assert len(killed.record()) == 5 + 3 * batches
    assert final_counts
    assert final_counts.items() <= killed.call_counts().items()
    assert [(trial, loss) for trial, _, loss in mlflow_trials(killed)] == [
        (trial.id, trial.outcomes.get("loss")) for trial in killed.ledger.trials()
    ]


def test_a_kill_in_each_phase_changes_nothing(project, prefect_api):
    check_kills(project, MOMENTS, seed=1, batches=3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_many_kills_from_a_fresh_home_change_nothing(project, tmp_path, monkeypatch, seed):
    """Here each run starts its own server, and the first ones die creating the databases."""
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    shuffled = random.Random(seed).sample(MOMENTS * 3, 12)
    check_kills(project, ["start-up", "start-up", *shuffled], seed, batches=9)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["batch", "async"])
def test_four_running_trials_run_again_with_the_same_ids_and_settings(project, prefect_api, mode):
    tune = project(goal={"minimize": ["loss", "cost"]}, pools={"cpu": {"workers": 4}}, mode=mode)
    tune.order("hold-4", "hold-5", "hold-6", "hold-7")
    run = tune.start("run", "tune.yaml")
    while_alive(run, lambda: len(tune.calls()) == 8)
    (orphan,) = flow_runs(prefect_api, tune)
    wait_for(lambda: [s for _, s in task_states(prefect_api, orphan)].count("Running") == 4, poll=1)
    run.kill()
    run.wait()
    tune.leaves_no_process()
    assert tune.statuses() == ["completed"] * 4 + ["running"] * 4

    tune.order("release")
    boflow.run(tune.file)
    before = {call["id"]: call["params"] for call in tune.calls()[:8]}
    after = {call["id"]: call["params"] for call in tune.calls()[8:]}
    assert after == {trial: before[trial] for trial in range(4, 8)}
    assert len(tune.calls()) == 12
    assert tune.statuses() == ["completed"] * 8
    assert [one["state_name"] for one in flow_runs(prefect_api, tune)] == ["Crashed", "Completed"]
    assert [state for _, state in task_states(prefect_api, orphan)].count("Crashed") == 4
