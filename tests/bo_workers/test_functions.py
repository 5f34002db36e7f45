import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bo_core.errors import InputError
from bo_workers import hardware
from bo_workers.pools import Pools
from tests.bo_workers.support import STEPS, check_steps_and_interruption
from tests.objectives.support import write_campaign
from tests.platforms import (
    END_AS_IF_FROM_OUTSIDE,
    IS_WINDOWS,
    needs_linux,
    needs_sh,
    needs_signals,
    needs_windows,
)

FUNCTION = {"python": "train.py:evaluate"}
SEGFAULT = "an access violation" if IS_WINDOWS else "SIGSEGV"
SLEEP_WITH_THE_GIL = (
    "ctypes.PyDLL('kernel32').Sleep(600_000)" if IS_WINDOWS else "ctypes.PyDLL(None).sleep(600)"
)
MOODY = """
import ctypes, errno, os, random, signal, sys

def evaluate(params):
    print("starting", os.environ["BOFLOW_TRIAL_ID"])
    exec(params.get("do", ""))
    return {"y": params["x"], "pid": os.getpid(), "draw": random.random(), "heavy": any(
        name in sys.modules for name in ("numpy", "torch", "prefect", "mlflow", "pydantic"))}
"""


def test_a_worker_is_light_stays_warm_and_seeds_each_trial(tmp_path):
    campaign = write_campaign(tmp_path, FUNCTION, {"train.py": MOODY})
    with Pools(campaign) as pools:
        first, second, again = (pools.evaluate(i, {"x": 2}).outcomes for i in (0, 1, 0))
    assert first == again
    assert (first["y"], first["heavy"], first["pid"]) == (2, 0, second["pid"])
    assert first["draw"] != second["draw"]
    assert campaign.trial_log(1).read_text() == "starting 1\n"


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ("1 / 0", "failed", "raised ZeroDivisionError"),
        ("ctypes.c_char.from_address(8).value", "failed", f"crashed with {SEGFAULT}"),
        (SLEEP_WITH_THE_GIL, "failed", "Timed out after 3 s"),
        ("bytearray(2**60)", "failed", "MemoryError"),
        ("params['x'] = float('nan')", "failed", "'y' is nan"),
        ("sys.exit(3)", "failed", "SystemExit: 3"),
        ("os._exit(0)", "failed", "exited with code 0"),
        ("input()", "failed", "EOFError"),
        pytest.param(END_AS_IF_FROM_OUTSIDE, "lost", "outside by SIGKILL", marks=needs_signals),
        pytest.param(END_AS_IF_FROM_OUTSIDE, "lost", "outside by Ctrl-C", marks=needs_windows),
        pytest.param(
            "os.kill(os.getppid(), 9); signal.pause()", "lost", "from outside", marks=needs_signals
        ),
        pytest.param(
            "open('/dev/full', 'wb', 0).write(b'x')", "lost", "full disk", marks=needs_linux
        ),
    ],
)
def test_a_fault_costs_one_trial_and_only_a_lost_one_is_retried(tmp_path, fault, status, words):
    campaign = write_campaign(
        tmp_path, FUNCTION | {"timeout": 3, "retries": 1}, {"train.py": MOODY}
    )
    with Pools(campaign) as pools:
        evaluation = pools.evaluate(0, {"x": 1, "do": fault})
        assert pools.evaluate(1, {"x": 1}).status == "completed"
    assert (evaluation.status, evaluation.attempts) == (status, 2 if status == "lost" else 1)
    assert words in evaluation.error.splitlines()[0]


def test_a_generators_steps_arrive_between_started_and_ended(tmp_path):
    with Pools(write_campaign(tmp_path, FUNCTION, {"train.py": STEPS})) as pools:
        check_steps_and_interruption(pools, tmp_path, "cpu")


def test_a_lost_trial_comes_back_to_its_folder(tmp_path):
    once = (
        "mark = os.environ['BOFLOW_TRIAL_DIR'] + '/checkpoint'\n"
        f"if not os.path.exists(mark): open(mark, 'w'); {END_AS_IF_FROM_OUTSIDE}"
    )
    campaign = write_campaign(tmp_path, FUNCTION, {"train.py": MOODY})
    with Pools(campaign) as pools:
        evaluation = pools.evaluate(4, {"x": 1, "do": once})
    assert (evaluation.status, evaluation.attempts) == ("completed", 2)
    assert campaign.trial_log(4).read_text().count("starting 4") == 2


def test_an_order_to_stop_that_outlives_its_attempt_leaves_a_curve(tmp_path):
    source = f"""
        import os, time

        def evaluate(params):
            yield 2
            yield 1
            if not os.path.exists("died"):
                while not os.path.exists("ordered"):
                    time.sleep(0.02)
                open("died", "w").close()
                {END_AS_IF_FROM_OUTSIDE}
            while True:
                time.sleep(0.02)
                yield 0
    """
    campaign = write_campaign(tmp_path, FUNCTION, {"train.py": source})
    with ThreadPoolExecutor(1) as threads, Pools(campaign) as pools:
        running = threads.submit(pools.evaluate, 0, {"x": 1})
        assert [pools.events.get(timeout=120) for _ in range(3)][-1].step == 2
        pools.stop(0, "Hopeless.", at_step=3)
        (tmp_path / "ordered").touch()
        ending = running.result(120)
    assert (ending.status, ending.outcomes, ending.attempts) == ("stopped", {"y": 0}, 2)


def test_a_log_that_cannot_be_written_costs_no_result(tmp_path):
    campaign = write_campaign(tmp_path, FUNCTION, {"train.py": MOODY})
    campaign.trial_folder(0).mkdir(parents=True)
    campaign.trial_log(0).mkdir()
    with Pools(campaign) as pools:
        assert pools.evaluate(0, {"x": 1}).status == "completed"


@pytest.mark.parametrize("code", ["import no_such_module", "import os; os.abort()", "evaluate = 1"])
def test_a_file_that_cannot_be_loaded_blames_no_setting(tmp_path, code):
    with Pools(write_campaign(tmp_path, FUNCTION, {"train.py": code})) as pools:
        assert pools.evaluate(0, {"x": 1}).status == "broken"


@pytest.mark.parametrize("target", ["objectives.py:evaluate", "objectives:evaluate"])
def test_the_users_modules_may_have_our_names(tmp_path, monkeypatch, target):
    files = {
        "tasks.py": "def double(x): return 2 * x",
        "flows/steps.py": "ONE = 1",
        "objectives.py": """
            import tasks
            from flows.steps import ONE

            def evaluate(params):
                return tasks.double(params["x"]) + ONE
        """,
    }
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with Pools(write_campaign(tmp_path, {"python": target}, files)) as pools:
        assert pools.evaluate(0, {"x": 3}).outcomes == {"y": 7}
    assert str(tmp_path) not in sys.path


def test_a_module_of_a_package_may_use_relative_imports_and_multiprocessing(tmp_path):
    files = {
        "src/model/__init__.py": "",
        "src/model/parts.py": "def square(x): return x * x",
        "src/model/train.py": """
            import multiprocessing
            from .parts import square

            def evaluate(params):
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    return pool.apply(square, [params["x"]])
        """,
    }
    with Pools(write_campaign(tmp_path, {"python": "src/model/train.py:evaluate"}, files)) as pools:
        assert [pools.evaluate(x, {"x": x}).outcomes for x in (2, 3)] == [{"y": 4}, {"y": 9}]


def test_a_torch_scalar_is_a_result(tmp_path):
    code = "import torch\ndef evaluate(p): return torch.ones(1, requires_grad=True).sum() * p['x']"
    with Pools(write_campaign(tmp_path, FUNCTION, {"train.py": code})) as pools:
        assert pools.evaluate(0, {"x": 2}).outcomes == {"y": 2}


def test_built_in_and_table_objectives_run_in_workers(tmp_path):
    axes = {"x0": {"low": -5, "high": 10}, "x1": {"low": 0, "high": 15}}
    with Pools(write_campaign(tmp_path, {"builtin": "branin"}, parameters=axes)) as pools:
        outcomes = pools.evaluate(0, {"x0": 9.42478, "x1": 2.475}).outcomes
    assert outcomes["y"] == pytest.approx(0.397887, abs=1e-6)
    (other := tmp_path / "other").mkdir()
    with Pools(write_campaign(other, {"table": "t.csv"}, {"t.csv": "x,y\n1,5\n2,6"})) as pools:
        assert pools.evaluate(0, {"x": 2.0}).outcomes == {"y": 6}


REPORTER = """
import os, pathlib, time

def evaluate(params):
    print(repr(os.environ.get("CUDA_VISIBLE_DEVICES")), os.environ["OMP_NUM_THREADS"])
    pathlib.Path(os.environ["BOFLOW_TRIAL_ID"] + ".here").touch()
    while len(list(pathlib.Path().glob("*.here"))) < params["x"]:
        time.sleep(0.02)
    return 0
"""
MIXED = {"cpu": {"workers": 2}, "gpu": {"devices": [0, 2]}}


@pytest.mark.parametrize(
    ("inherited", "choice", "expected"),
    [
        (None, {}, ["cpu '-1' 3", "cpu '-1' 3", "gpu '0' 3", "gpu '2' 3"]),
        ("4, 5,GPU-8f", {"pool": "gpu"}, ["gpu '4' 6", "gpu 'GPU-8f' 6"]),
        ("4,5", {"pool": "cpu"}, ["cpu '4,5' 6", "cpu '4,5' 6"]),
    ],
)
def test_slots_own_a_device_and_share_the_cores(tmp_path, monkeypatch, inherited, choice, expected):
    monkeypatch.setattr(hardware, "cpu_count", lambda: 13)
    for name in (*hardware.THREAD_VARIABLES, "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    if inherited:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", inherited)
    campaign = write_campaign(tmp_path, FUNCTION | choice, {"train.py": REPORTER}, pools=MIXED)
    with ThreadPoolExecutor(4) as threads, Pools(campaign) as pools:
        ids = range(pools.slots)
        done = list(threads.map(lambda i: pools.evaluate(i, {"x": pools.slots}), ids))
    seen = [f"{done[i].pool} {campaign.trial_log(i).read_text().strip()}" for i in ids]
    assert sorted(seen) == expected


def test_a_device_outside_the_inherited_ones_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    with pytest.raises(InputError, match=r"line \d+.*device 2 is not within"):
        Pools(write_campaign(tmp_path, FUNCTION, {"train.py": REPORTER}, pools=MIXED))


@needs_sh
@pytest.mark.parametrize(
    ("devices", "is_there"), [([7], False), (["GPU-0"], False), ([1, "GPU-8f"], True)]
)
def test_a_device_that_the_driver_lacks_is_refused(tmp_path, monkeypatch, devices, is_there):
    listing = "GPU 0: NVIDIA A100 (UUID: GPU-8f6d-11)\nGPU 1: NVIDIA A100 (UUID: GPU-77aa-22)"
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{listing}'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    for name in ("CUDA_VISIBLE_DEVICES", "CUDA_DEVICE_ORDER"):
        monkeypatch.delenv(name, raising=False)
    pools = write_campaign(tmp_path, FUNCTION, pools={"gpu": {"devices": devices}}).config.pools
    if is_there:
        slots = [variables for _, variables in hardware.slot_environments(pools)]
        assert [slot["CUDA_VISIBLE_DEVICES"] for slot in slots] == ["1", "GPU-8f"]
        assert {slot["CUDA_DEVICE_ORDER"] for slot in slots} == {"PCI_BUS_ID"}
    else:
        with pytest.raises(InputError, match=f"no GPU {devices[0]}. nvidia-smi lists 0, 1"):
            hardware.slot_environments(pools)


@pytest.mark.parametrize("kind", ["python", "command"])
def test_variables_are_added_to_the_inherited_ones(tmp_path, monkeypatch, kind):
    script = """
        import json, os
        from far_away import BIAS

        def evaluate(params):
            x, rate, kept, threads = map(os.getenv, ("X", "RATE", "KEPT", "OMP_NUM_THREADS"))
            return {"y": BIAS + float(x), "typed": len(rate),
                    "inherited": int(kept), "threads": int(threads)}

        if __name__ == "__main__":
            print(json.dumps(evaluate(None)))
    """
    monkeypatch.setenv("KEPT", "5")
    objective = FUNCTION if kind == "python" else {"command": [sys.executable, "train.py"]}
    env = {"PYTHONPATH": "lib", "X": "{x}", "RATE": "0.10", "OMP_NUM_THREADS": 7}
    files = {"train.py": script, "lib/far_away.py": "BIAS = 40"}
    with Pools(write_campaign(tmp_path, objective | {"env": env}, files)) as pools:
        for x in (1, 2):
            outcomes = pools.evaluate(x, {"x": x}).outcomes
            assert outcomes == {"y": 40 + x, "typed": 4, "inherited": 5, "threads": 7}


def test_a_trial_may_take_several_gpus_and_gets_a_free_port(tmp_path, monkeypatch):
    script = """
        import os, socket

        def evaluate(params):
            with socket.create_server(("127.0.0.1", int(os.environ["BOFLOW_PORT"]))):
                return {"y": float(os.environ["CUDA_VISIBLE_DEVICES"].replace(",", "."))}
    """
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    monkeypatch.setattr(hardware, "installed_gpus", lambda: None)
    gpus = {"gpu": {"devices": [0, 1, 2, 3], "per_trial": 2}}
    with Pools(write_campaign(tmp_path, FUNCTION, {"train.py": script}, pools=gpus)) as pools:
        seen = [pools.evaluate(i, {"x": 0}, slot=i).outcomes["y"] for i in range(pools.slots)]
    assert seen == [4.5, 6.7]
