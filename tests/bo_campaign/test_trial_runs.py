"""What MLflow shows of trials: their order, curves, attempts and files. Against a real store."""

import getpass
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
from mlflow.entities import Metric, Param, ViewType

from bo_campaign.campaign import Campaign
from bo_campaign.lab.importing import read_import
from bo_campaign.record.trial import CurveStep, NewTrial
from bo_campaign.system.addresses import mlflow_page
from bo_campaign.system.git import git_commit
from bo_campaign.tracking.replay import Replay
from bo_campaign.tracking.store import connect
from bo_core.errors import InputError
from boflow import api
from deployments.servers import LocalServer
from tests.bo_campaign.campaigns import AUTOMATIC, BASIC, make, play, propose
from tests.bo_campaign.test_mirror import PARENT, Dying, curve, fresh, replay, runs
from tests.platforms import END_AS_IF_FROM_OUTSIDE
from tests.released.conftest import STORED

SCRIPT = BASIC + "objective: {command: [train], artifacts: ['*.pt', 'checkpoint-*']}\n"


@pytest.fixture
def client():
    return connect()


def history(client, run, name):
    points = client.get_metric_history(run.info.run_id, name)
    return sorted((point.step, point.value) for point in points)


def steps(*values, first=1):
    return [CurveStep(number, {"y": y}) for number, y in enumerate(values, first)]


def ranked(client, campaign, name, direction="ASC"):
    """The trials that have a number under `name`, in MLflow's order. They must lead the list."""
    experiment = client.get_experiment_by_name(campaign.name).experiment_id
    order = [f"metrics.`{name}` {direction}"]
    found = client.search_runs([experiment], "tags.`boflow.kind` = 'trial'", order_by=order)
    numbered = [run for run in found if not math.isnan(run.data.metrics.get(name, math.nan))]
    assert found[: len(numbered)] == numbered
    return [int(run.data.tags["boflow.trial"]) for run in numbered]


def linked(client, campaign):
    """The trials that the printed link shows, found as the UI finds them."""
    page = urlsplit(urlsplit(mlflow_page(campaign.state)).fragment)
    experiment, query = page.path.split("/")[2], parse_qs(page.query)
    assert page.path == f"/experiments/{experiment}/runs"
    assert query["workflowType"] == ["machine_learning"]
    tag = f"mlflow.sharedViewState.{query['viewStateShareKey'][0]}"
    view = json.loads(client.get_experiment(experiment).tags[tag])
    order = f"{view['orderByKey']} {'ASC' if view['orderByAsc'] else 'DESC'}"
    found = client.search_runs([experiment], view["searchFilter"], order_by=[order])
    return [int(run.data.tags["boflow.trial"]) for run in found]


def files(client, run, folder=None):
    found = set()
    for entry in client.list_artifacts(run.info.run_id, folder):
        found |= files(client, run, entry.path) if entry.is_dir else {entry.path}
    return found


def test_sorting_gives_the_ledgers_order_whatever_a_script_logged(tmp_path, client):
    campaign = fresh(tmp_path, AUTOMATIC)
    ends = [("completed", 0.5), ("completed", 0.078), ("completed", 0.3), ("stopped", 0.01)]
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2, 0.3, 0.4, 0.5)
        replay(client, campaign)
        for run, last in zip(runs(client, campaign, "trial"), (2, 2, 10**6, 7, 0), strict=True):
            own = 5.0 if run.info.run_name == "trial 1" else 0.001
            client.log_batch(run.info.run_id, [Metric("y", own, 2**42, n) for n in {0, last}])
        for trial, (status, y) in enumerate(ends):
            ledger.start(trial)
            ledger.add_steps(trial, steps(0.9, y, 1 - y))  # The result is the best step.
            ledger.record(trial, status, {"y": y})
        ledger.record(4, "failed")
        replay(client, campaign)
        assert ranked(client, campaign, "y") == linked(client, campaign)[:3] == [1, 2, 0]
        assert ranked(client, campaign, "y", "DESC") == [0, 2, 1]
        stopped = runs(client, campaign, "trial")[3]
        assert (stopped.info.status, stopped.data.metrics["stopped/y"]) == ("FINISHED", 0.01)
        assert history(client, stopped, "curve/y") == [(1, 0.9), (2, 0.01), (3, 0.99)]

        for trial, change, order in [
            (1, {"outcomes": {"y": 0.4}}, [2, 1, 0]),
            (2, {"status": "failed"}, [1, 0]),
            (3, {"status": "completed"}, [3, 1, 0]),
            (2, {"status": "completed"}, [3, 2, 1, 0]),
        ]:
            ledger.update(trial, **change)
            replay(client, campaign)
            assert ranked(client, campaign, "y") == order == ranked(client, campaign, "goal/y")
    assert ranked(client, campaign, "stopped/y") == []


@pytest.mark.parametrize(
    ("goal", "order"),
    [
        ("{maximize: y}", [2, 1, 0]),
        ("{target: {y: 2.2}}", [1, 2, 0]),
        ("{minimize: y * z}", [2, 0, 1]),
        ("{maximize: y, subject_to: z >= 1}", [1, 0]),
    ],
)
def test_the_link_and_the_tag_follow_the_goal(tmp_path, client, goal, order):
    campaign = fresh(tmp_path, BASIC.replace("{minimize: y}", goal))
    rows = [NewTrial({"x": y / 4}, {"y": y, "z": z}) for y, z in ((1, 1), (2, 1), (3, 0.1))]
    with campaign.writing() as ledger:
        ledger.add_trials([*rows, NewTrial({"x": 0.5}, {"y": 99, "z": 1}, "excluded")])
    replay(client, campaign)
    shown = linked(client, campaign)
    assert (shown[: len(order)], len(shown)) == (order, 4)
    best = [run.data.tags.get("boflow.best") for run in runs(client, campaign, "trial")]
    assert best == ["true" if trial == order[0] else None for trial in range(4)]
    assert mlflow_page() == mlflow_page(campaign.state)


def test_steps_arrive_while_a_trial_runs_and_no_death_doubles_one(tmp_path, client):
    campaign = fresh(tmp_path, AUTOMATIC)
    values = [1 / number for number in range(1, 1701)]
    with campaign.writing() as ledger:
        propose(ledger, 0.5), ledger.start(0)
        copier = Replay(client, campaign.ledger, lambda *_: None)
        copier.step()
        ledger.add_steps(0, steps(*values[:3]))
        copier.follow_running()
        (run,) = runs(client, campaign, "trial")
        assert run.info.status == "RUNNING"
        assert history(client, run, "curve/y") == list(enumerate(values[:3], 1))
        ledger.add_steps(0, steps(*values[3:], first=4))
        ledger.record(0, "completed", {"y": values[-1]})
    with pytest.raises(KeyboardInterrupt):
        replay(Dying(client, 3), campaign)
    assert 3 < len(history(client, run, "curve/y")) < len(values)
    replay(client, campaign), replay(client, campaign)
    assert history(client, run, "curve/y") == list(enumerate(values, 1))
    assert history(client, run, "y") == [(0, values[-1])]


@pytest.mark.parametrize("was_stopped", [False, True])
@pytest.mark.parametrize("second", [steps(9, 8, 7, 6, 5)[3:], steps(9, 8, 7, 6, 5)])
def test_a_trial_keeps_one_run_whether_it_resumes_or_starts_again(
    tmp_path, client, second, was_stopped
):
    campaign = fresh(tmp_path, AUTOMATIC)
    with campaign.writing() as ledger:
        propose(ledger, 0.5), ledger.start(0), ledger.add_steps(0, steps(9, 8, 7))
        if was_stopped:
            ledger.record(0, "stopped", {"y": 7}, pruned=True)
        replay(client, campaign)
        before = [
            run.info.run_id
            for kind in ("trial", "campaign")
            for run in runs(client, campaign, kind)
        ]
        ledger.retry(0)
        replay(client, campaign)
        ledger.start(0), ledger.add_steps(0, second)
        replay(client, campaign)
        ledger.record(0, "completed", {"y": 5})
    replay(client, campaign)
    (run,), (parent,) = (runs(client, campaign, kind) for kind in ("trial", "campaign"))
    assert [run.info.run_id, parent.info.run_id] == before
    assert history(client, run, "curve/y") == list(enumerate([9, 8, 7, 6, 5], 1))
    assert (run.data.tags["boflow.attempt"], run.data.metrics["y"]) == ("2", 5)
    assert math.isnan(run.data.metrics.get("stopped/y", math.nan))


@pytest.mark.parametrize("script_logs_x", [False, True])
def test_a_running_trial_has_its_owner_commit_and_params(tmp_path, client, script_logs_x):
    campaign, git = fresh(tmp_path, AUTOMATIC), ["git", "-C", str(tmp_path)]
    identity = ["-c", "user.name=a", "-c", "user.email=a@example.com"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, *identity, "commit", "-q", "--allow-empty", "-m", "first"], check=True)
    commit = subprocess.check_output([*git, "log", "--format=%H"], text=True).strip()
    with campaign.writing() as ledger:
        propose(ledger, 0.5, 0.25), ledger.start(0, commit=git_commit(tmp_path))
        replay(client, campaign)
        first = runs(client, campaign, "trial")[0]
        if script_logs_x:
            client.log_param(first.info.run_id, "x", "0.50")
        ledger.record(0, "completed", {"y": 1})
        replay(client, campaign)
        ledger.start(1)
        replay(client, campaign)
    assert (first.info.user_id, first.data.params) == (getpass.getuser(), {"boflow.x": "0.5"})
    assert first.data.tags["mlflow.source.git.commit"] == commit
    second = runs(client, campaign, "trial")[1]
    assert second.data.params == {"boflow.x" if script_logs_x else "x": "0.25"}


@pytest.mark.parametrize("mirrored_while_waiting", [True, False])
def test_a_wait_for_a_slot_is_no_part_of_the_duration(tmp_path, client, mirrored_while_waiting):
    campaign = fresh(tmp_path, AUTOMATIC)
    with campaign.writing() as ledger:
        (trial,) = propose(ledger, 0.5)
        if mirrored_while_waiting:
            replay(client, campaign)
        times = {"started": trial.created + 29, "finished": trial.created + 42, "seconds": 13.0}
        ledger.record(0, "completed", {"y": 1}), ledger.update(0, **times)
    replay(client, campaign)
    (run,) = runs(client, campaign, "trial")
    assert run.info.end_time - run.info.start_time == 13_000


def finish(campaign, ledger, y, log="$ train --x 0.5\nepoch 1\n"):
    (trial,) = propose(ledger, y / 4)
    folder = campaign.trial_folder(trial.id)
    (folder / "checkpoint-3").mkdir(parents=True)
    for name in ("model.pt", "scratch.bin", "checkpoint-3/weights"):
        (folder / name).write_text(str(y))
    campaign.trial_log(trial.id).write_text(log)
    ledger.record(trial.id, "completed", {"y": y})


def test_every_trial_has_its_command_and_log_and_the_best_its_checkpoint(tmp_path, client):
    campaign = fresh(tmp_path, SCRIPT)
    retried = f"$ train old\n[boflow: attempt 2]\n$ train 'a b'\n$ echo\n{'.' * 2**21}the end"
    with campaign.writing() as ledger:
        finish(campaign, ledger, 2.0), finish(campaign, ledger, 3.0)
        replay(client, campaign)
        assert "boflow.best" in runs(client, campaign, "trial")[0].data.tags
        finish(campaign, ledger, 1.0, retried)
    replay(client, campaign)
    trials = runs(client, campaign, "trial")
    assert [run.data.tags.get("boflow.best") for run in trials] == [None, None, "true"]
    commands = [run.data.tags["boflow.command"] for run in trials]
    assert commands == ["train --x 0.5", "train --x 0.5", "train 'a b'"]
    assert files(client, trials[1]) == {"output.log"}
    assert files(client, trials[2]) == {"output.log", "model.pt", "checkpoint-3/weights"}
    copy = Path(client.download_artifacts(trials[2].info.run_id, "", str(tmp_path)))
    log = (copy / "output.log").read_text()
    assert (copy / "model.pt").read_text() == "1.0"
    assert log.startswith("$ train old") and log.endswith("the end") and len(log) < 1.1 * 2**20


def test_an_artifact_store_that_fails_keeps_no_run_back(tmp_path, client, capsys):
    campaign, store = fresh(tmp_path, SCRIPT), tmp_path / "store"
    client.create_experiment(campaign.name, store.as_uri())
    store.write_text("a file, where a folder should be")
    with campaign.writing() as ledger:
        finish(campaign, ledger, 2.0)
    assert "holds all 1 trials" in campaign.mirror.sync()
    assert store.as_uri() in capsys.readouterr().err
    assert ranked(client, campaign, "y") == [0]
    store.unlink()
    replay(client, campaign)
    assert "model.pt" in files(client, runs(client, campaign, "trial")[0])


@pytest.mark.parametrize("pattern", ["/etc/*", "../*/x.pt", "{trial_dir}/x.pt", "**.pt", "."])
def test_a_pattern_that_is_not_inside_the_trials_folder_is_refused(tmp_path, pattern):
    with pytest.raises(InputError, match=r"artifacts.*\.pt"):
        fresh(tmp_path, SCRIPT.replace("*.pt", pattern))


def test_a_pareto_campaign_has_a_hypervolume_curve_that_only_grows(tmp_path, client):
    campaign = fresh(tmp_path, BASIC.replace("{minimize: y}", "{maximize: [y, z]}"))
    points = [(10, 0), (0, 10), *[(0, 0)] * 8]  # The reference is (-1, -1).
    xs = iter(range(12))
    with campaign.writing() as ledger:
        for more in (points, [(-50, -50), (5, 5)]):
            ledger.add_trials([NewTrial({"x": next(xs) / 20}, {"y": y, "z": z}) for y, z in more])
            replay(client, campaign)
    assert curve(client, campaign, "hypervolume") == list(enumerate([11, *[21] * 10, 46]))
    best = [run for run in runs(client, campaign, "trial") if "boflow.best" in run.data.tags]
    assert [run.info.run_name for run in best] == ["trial 0", "trial 1", "trial 11"]
    experiment = best[0].info.experiment_id
    assert client.search_runs([experiment], run_view_type=ViewType.DELETED_ONLY) == []


def test_a_stopped_trial_is_never_the_best_so_far(tmp_path, client):
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 2.0), ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1}, "stopped")])
    replay(client, campaign)
    assert {value for _, value in curve(client, campaign, "best_by_trial")} == {2}


def test_a_store_that_the_first_release_filled_is_carried_on_without_twins(tmp_path, client):
    """The file holds the runs that its `sync` made of `tuning`, less the chain's figures."""
    text = (STORED / "format-1/tuning.yaml").read_text()
    campaign = fresh(tmp_path, text)
    campaign.state.mkdir()
    shutil.copy(STORED / "format-1/tuning.state/ledger.sqlite", campaign.ledger.path)
    experiment, ids = client.create_experiment(campaign.name, tmp_path.as_uri()), {}
    for line in Path(__file__).with_name("mlflow_runs_format_1.jsonl").read_text().splitlines():
        old = json.loads(line)
        tags = {key: ids[value] if key == PARENT else value for key, value in old["tags"].items()}
        run = client.create_run(experiment, old["start"], tags, old["name"]).info.run_id
        params = [Param(*pair) for pair in old["params"].items()]
        client.log_batch(run, [Metric(*point) for point in old["metrics"]], params)
        ids[old["id"]] = run
    with Campaign(campaign.path).writing() as ledger:
        ledger.start(6), ledger.record(6, "completed", {"loss": 0.1})
    replay(client, campaign)
    every = client.search_runs([experiment], run_view_type=ViewType.ALL)
    assert {run.info.run_id for run in every} == set(ids.values())
    assert {run.info.lifecycle_stage for run in every} == {"active"}
    assert linked(client, campaign)[:5] == ranked(client, campaign, "loss") == [6, 4, 1, 3, 0]
    assert len(history(client, runs(client, campaign, "trial")[0], "loss")) == 1


@pytest.mark.slow
def test_a_browser_finds_the_best_trial_from_the_link_and_its_export_imports(tmp_path, client):
    from tests.boflow.report.test_page import visit

    campaign = fresh(tmp_path, SCRIPT)
    with campaign.writing() as ledger:
        for y in (2.0, 1.0, 3.0):
            finish(campaign, ledger, y)
        ledger.add_trials([NewTrial({"x": 0.1}, status="failed")])
    replay(client, campaign)
    with LocalServer("mlflow") as server:
        server.wait()
        with visit(server.link(mlflow_page(campaign.state))) as (page, _, _):
            rows = [page.locator(f'.ag-row[row-index="{n}"]').get_by_role("link") for n in range(3)]
            page.get_by_text("4 matching runs").wait_for()
            assert [row.inner_text() for row in rows] == ["trial 1", "trial 0", "trial 2"]
            page.get_by_role("button", name="More options").click()
            with page.expect_download() as download:
                page.get_by_text("Download 4 runs").click()
            download.value.save_as(tmp_path / "runs.csv")
            rows[0].click()
            page.get_by_role("tab", name="Artifacts").click()
            page.get_by_text("model.pt").wait_for()
    other = make(tmp_path, name="other.yaml")
    new = read_import(other.layout, other.ledger, tmp_path / "runs.csv").new
    assert [(trial.status, trial.outcomes) for trial in new] == [
        *(("completed", {"y": y}) for y in (1, 2, 3)),
        ("failed", {}),
    ]


RESUMING = """\
import os, pathlib, mlflow

mark = pathlib.Path(os.environ["BOFLOW_TRIAL_DIR"], "checkpoint")
mlflow.log_param("resumed", mark.exists())
for step, loss in enumerate([9.0, 7.0, 5.0]):
    mlflow.log_metric("loss", loss, step)
if not mark.exists():
    mark.touch()
    VANISH
print('{"loss": 0.078}')
""".replace("VANISH", END_AS_IF_FROM_OUTSIDE)


def test_a_script_that_is_ended_once_and_then_changes_a_param_still_completes(
    tmp_path, client, monkeypatch
):
    from tests.flows.running import run
    from tests.flows.support import Project

    monkeypatch.setattr("flows.campaign.keep_answer", lambda *_: None)
    objective = {"command": [sys.executable, "resuming.py"], "env": {"AT": "{x} {y}"}}
    tune = Project(tmp_path, objective=objective, budget={"trials": 1})
    (tmp_path / "resuming.py").write_text(RESUMING)
    run(tune)
    (trial,), (shown,) = tune.ledger.trials(), runs(client, tune, "trial")
    assert (trial.status, trial.attempts) == ("completed", 2)
    assert (shown.data.params["resumed"], shown.data.metrics["loss"]) == ("False", 0.078)
    assert shown.data.tags["boflow.command"].endswith(" resuming.py")
    assert api.Campaign(tune.file).best().folder == shown.data.tags["boflow.folder"]
    assert Path(shown.data.tags["boflow.folder"], "checkpoint").exists()
