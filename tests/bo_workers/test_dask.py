"""The Dask pool, against a real `dask scheduler` and `dask worker`."""

import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from benchmarks.dask_cluster import DaskCluster
from bo_campaign.errors import CampaignError
from bo_workers.dask import cluster as cluster_module
from bo_workers.hardware import THREAD_VARIABLES
from bo_workers.pools import Pools
from tests.bo_workers.support import STEPS, check_steps_and_interruption
from tests.bo_workers.test_processes import COORDINATOR
from tests.objectives.support import BROOD, alive, brood, wait_for, write_campaign

SCRIPT = f"""{BROOD}
import ctypes, pathlib

def evaluate(params):
    trial = os.environ["BOFLOW_TRIAL_ID"]
    print("trial", trial, "on", os.environ.get("CUDA_VISIBLE_DEVICES"))
    with open("starts", "a") as file:
        file.write(trial + " ")
    if params["x"] == 600 and not os.path.exists("mended"):
        breed()
        time.sleep(600)
    if params["x"] == -1:
        ctypes.string_at(0)
    while params["x"] == 2 and len(pathlib.Path("starts").read_text().split()) < 2:
        time.sleep(0.02)
    return {{"y": params["x"], "pid": os.getpid()}}
"""
UNSHARE = ["unshare", "--map-root-user", "--mount"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CUDA_VISIBLE_DEVICES", "5,6")
        with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
            cluster.gpu_worker = cluster.add_worker(3, "GPU=2")
            yield cluster


def campaign_on(cluster, folder, label="GPU", objective=None, files=None, **pool):
    pool = {"dask": cluster.address, "resources": {label: 1}, "wait": 120, **pool}
    objective = objective or {"python": "train.py:evaluate"}
    return write_campaign(folder, objective, files or {"train.py": SCRIPT}, pools={"far": pool})


def starts(folder):
    return (folder / "starts").read_text().split()


def test_trials_get_a_gpu_each_and_none_runs_twice_after_a_segfault(cluster, tmp_path):
    campaign = campaign_on(cluster, tmp_path)
    with ThreadPoolExecutor(2) as threads, Pools(campaign) as pools:
        assert pools.slots == 2
        pair = list(threads.map(lambda i: pools.evaluate(i, {"x": 2}), (0, 1)))
        warm = pools.evaluate(2, {"x": 0})
        crash = pools.evaluate(3, {"x": -1})
        after = pools.evaluate(4, {"x": 7})
    assert {campaign.trial_log(i).read_text().split()[-1] for i in (0, 1)} == {"5", "6"}
    assert warm.outcomes["pid"] in {evaluation.outcomes["pid"] for evaluation in pair}
    assert (crash.status, after.outcomes["y"], after.pool) == ("failed", 7, "far")
    assert sorted(starts(tmp_path)) == list("01234")
    assert psutil.Process(cluster.gpu_worker.pid).children() == []


def test_steps_arrive_from_a_worker_and_one_trial_can_be_interrupted(cluster, tmp_path):
    with Pools(campaign_on(cluster, tmp_path, files={"train.py": STEPS})) as pools:
        check_steps_and_interruption(pools, tmp_path, "far")


def test_a_slot_gets_its_share_of_a_nannys_worker(cluster, tmp_path, monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NUMEXPR_NUM_THREADS", "3")
    cluster.add_worker(8, "WHOLE=1,QUARTER=4", nanny=True)
    script = 'echo "{\\"y\\": $OMP_NUM_THREADS, \\"own\\": $NUMEXPR_NUM_THREADS}"'
    for label, pool, share in [
        ("WHOLE", {}, 8),
        ("QUARTER", {}, 2),
        ("QUARTER", {"workers": 2}, 4),
    ]:
        files, objective = {"a.sh": script}, {"command": ["sh", "a.sh"]}
        with Pools(
            campaign_on(cluster, tmp_path / str(share), label, objective, files, **pool)
        ) as pools:
            assert pools.evaluate(0, {"x": 0}).outcomes == {"y": share, "own": 3}


def test_a_resource_that_no_worker_has_is_noticed(cluster, tmp_path):
    with pytest.raises(CampaignError, match="no Dask worker with TPU=1"):
        Pools(campaign_on(cluster, tmp_path, "TPU", wait=0.1))
    with Pools(campaign_on(cluster, tmp_path, "TPU", wait=0.1, workers=1)) as pools:
        evaluation = pools.evaluate(0, {"x": 0})
    assert evaluation.status == "broken" and "--resources TPU=1" in evaluation.error


def test_a_missing_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        pools = {"far": {"dask": f"tcp://127.0.0.1:{unused.getsockname()[1]}"}}
        with pytest.raises(CampaignError, match="no Dask scheduler at tcp"):
            Pools(write_campaign(tmp_path, {"command": ["true"]}, pools=pools))


@pytest.mark.parametrize("retries", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_a_workers_death_loses_the_trial_and_dask_does_not_rerun_it(cluster, tmp_path, retries):
    label = f"SPOT{retries}"
    worker = cluster.add_worker(1, f"{label}=1")
    objective = {"python": "train.py:evaluate", "retries": retries}
    campaign = campaign_on(cluster, tmp_path, label, objective)
    with ThreadPoolExecutor(1) as threads, Pools(campaign) as pools:
        assert pools.evaluate(0, {"x": 0}).status == "completed"
        future = threads.submit(pools.evaluate, 1, {"x": 600})
        pids = brood(tmp_path)
        (tmp_path / "mended").touch()
        worker.kill()
        cluster.add_worker(1, f"{label}=1")
        assert future.result().status == ("completed" if retries else "lost")
    assert starts(tmp_path) == ["0", "1", "1"][: 2 + retries]
    wait_for(lambda: not alive(pids))


def test_closing_ends_the_trials_processes(cluster, tmp_path):
    with ThreadPoolExecutor(1) as threads, Pools(campaign_on(cluster, tmp_path)) as pools:
        future = threads.submit(pools.evaluate, 0, {"x": 600})
        pids = brood(tmp_path)
    assert future.result().status == "interrupted"
    assert alive(pids) == []


def test_the_coordinators_death_ends_the_trials_processes(cluster, tmp_path):
    campaign = campaign_on(cluster, tmp_path)
    with subprocess.Popen([sys.executable, "-c", COORDINATOR, campaign.path]) as process:
        pids = brood(tmp_path)
        process.kill()
    wait_for(lambda: not alive(pids))
    wait_for(lambda: not psutil.Process(cluster.gpu_worker.pid).children())


def test_beside_a_stale_copy_the_code_goes_out_and_the_files_come_back(
    cluster, tmp_path, monkeypatch
):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("hiding a folder from a worker needs Linux's user namespaces")
    stale = 'mkdir "$0/tune.boflow" && echo "raise SystemExit(9)" > "$0/train.py"'
    hide = [
        *UNSHARE,
        "sh",
        "-c",
        f'mount -t tmpfs none "$0" && {stale} && exec "$@"',
        str(tmp_path),
    ]
    cluster.add_worker(1, "FAR=1", hide)
    files = {
        "train.py": """
            import json, os, sys
            from model.parts import BIAS
            print(sorted(os.listdir()))
            os.mkdir(folder := os.environ["BOFLOW_TRIAL_DIR"] + "/out")
            for name in ("model.pt", "scratch.bin"):
                open(f"{folder}/{name}", "w").write(os.environ["BOFLOW_TRIAL_ID"] * 10)
            print(json.dumps({"y": BIAS + int(open(sys.argv[1].split("=")[1]).read())}))
        """,
        "model/parts.py": "BIAS = 40",
        "data.txt": "2",
        "private.txt": "not named, so not sent",
    }
    command = [sys.executable, str(tmp_path / "train.py"), "--data=data.txt"]
    objective = {"command": command, "artifacts": "**/*.pt"}
    monkeypatch.setattr(cluster_module, "PART_BYTES", 4)
    campaign = campaign_on(cluster, tmp_path, "FAR", objective, files)
    with Pools(campaign) as pools:
        assert [pools.evaluate(i, {"x": 0}).outcomes for i in (0, 1)] == [{"y": 42}] * 2
    assert "['data.txt', 'model', 'train.py']" in campaign.trial_log(1).read_text()
    fetched = campaign.trial_folder(1) / "out"
    assert {file.name: file.read_text() for file in fetched.iterdir()} == {"model.pt": "1" * 10}


def test_workers_of_one_machine_take_different_gpus(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,4,5")
    with DaskCluster(tmp_path / "dask") as own:
        for _ in range(2):
            own.add_worker(1, "GPU=1")
        campaign = campaign_on(own, tmp_path, workers=2)
        with ThreadPoolExecutor(2) as threads, Pools(campaign) as pools:
            list(threads.map(lambda i: pools.evaluate(i, {"x": 2}), (0, 1)))
    assert {campaign.trial_log(i).read_text().split()[-1] for i in (0, 1)} == {"3", "4"}


@pytest.mark.slow
def test_the_schedulers_death_blames_no_setting(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 3)
    with DaskCluster(tmp_path / "dask") as own:
        own.add_worker(1, "GPU=1")
        with ThreadPoolExecutor(1) as threads, Pools(campaign_on(own, tmp_path)) as pools:
            future = threads.submit(pools.evaluate, 0, {"x": 600})
            pids = brood(tmp_path)
            own.scheduler.kill()
            evaluation = future.result()
        assert evaluation.status == "broken" and "no Dask scheduler" in evaluation.error
        wait_for(lambda: not alive(pids))
