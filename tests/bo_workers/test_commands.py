import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bo_campaign.running.events import Notice
from bo_campaign.system import split_words
from bo_workers import logfile
from bo_workers.pools import Pools, run_one
from tests.objectives.support import write_campaign
from tests.platforms import needs_sh
from tests.servers import mlflow_server


def shell(folder, script, **objective):
    campaign = write_campaign(folder, {"command": ["sh", "a.sh"], **objective}, {"a.sh": script})
    with Pools(campaign) as pools:
        return pools.evaluate(0, {"x": 1}), campaign.trial_log(0)


def test_a_choice_with_shell_syntax_is_one_unchanged_argument(tmp_path):
    campaign = write_campaign(
        tmp_path,
        {"command": [sys.executable, "train.py", "{c}", "{trial_dir}"]},
        {"train.py": "import json, sys; print(json.dumps({'y': 1, 'argv': sys.argv[1:]}))"},
        parameters={"c": {"choices": ["a b; $(x)", "plain"]}},
    )
    command, evaluation, log, _ = run_one(campaign, {"c": "a b; $(x)"})
    shown, printed = log.read_text().splitlines()
    assert json.loads(printed)["argv"] == split_words(command)[2:] == ["a b; $(x)", str(log.parent)]
    assert (shown, evaluation.outcomes) == (f"$ {command}", {"y": 1})
    assert campaign.ledger.trials() == []


def test_a_script_may_print_any_letter_whatever_the_locale(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    for name, value in {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}.items():
        monkeypatch.setenv(name, value)
    objective = {"command": ["python", "train.py"], "outcomes": {"y": r"λ ✓ (\S+)$"}}
    with Pools(write_campaign(tmp_path, objective, {"train.py": "print('λ ✓ 2')"})) as pools:
        assert pools.evaluate(0, {"x": 1}).outcomes == {"y": 2}


@needs_sh
@pytest.mark.parametrize(
    ("script", "outcomes", "status", "words"),
    [
        ("echo done", {}, "failed", "Looked for a JSON object with 'y'"),
        ("echo done", {"y": r"y=(\S+)"}, "failed", r"Looked for 'y' as y=(\S+)"),
        ("echo '{\"y\": 1}'; echo typo >&2; exit 3", {}, "failed", "code 3: typo\ntypo"),
        ("kill -SEGV $$", {}, "failed", "SIGSEGV"),
        ("kill -KILL $$", {}, "lost", "SIGKILL"),
        ("sh -c 'kill -TERM $$'; exit $?", {}, "lost", "SIGTERM"),
        ("env LC_ALL=C cat a.sh >/dev/full", {}, "lost", "full disk"),
    ],
)
def test_a_command_without_a_result_says_why(tmp_path, script, outcomes, status, words):
    evaluation, _ = shell(tmp_path, script, outcomes=outcomes, retries=0)
    assert evaluation.status == status
    assert words in evaluation.error


@needs_sh
def test_patterns_fall_back_on_stderr(tmp_path):
    patterns = {"y": r"y=(\S+)", "z": r"z=(\S+)", "absent": "w=(.)"}
    evaluation, _ = shell(tmp_path, "echo y=1; echo y=2 z=3 >&2", outcomes=patterns)
    assert evaluation.outcomes == {"y": 1, "z": 3}


@needs_sh
def test_huge_binary_output_is_read_and_its_log_is_bounded(tmp_path):
    script = "echo first; echo '{\"y\": 4}'; head -c 50000000 /dev/urandom; echo last"
    evaluation, log = shell(tmp_path, script)
    kept = log.read_bytes()
    assert evaluation.outcomes == {"y": 4}
    assert len(kept) <= logfile.LIMIT
    assert kept.startswith(b"$ sh a.sh\nfirst\n") and kept.endswith(b"last\n")
    assert logfile.GAP in kept


def test_a_program_that_is_gone_blames_no_setting(tmp_path):
    with Pools(write_campaign(tmp_path, {"command": ["./gone"]})) as pools:
        assert pools.evaluate(0, {"x": 1}).status == "broken"


@needs_sh
def test_a_store_that_cannot_be_reached_is_not_offered(tmp_path, monkeypatch):
    files = {"a.sh": 'echo "[$MLFLOW_RUN_ID] $MLFLOW_TRACKING_URI"; echo \'{"y": 1}\''}
    campaign = write_campaign(tmp_path, {"command": ["sh", "a.sh"]}, files)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        uri = f"http://127.0.0.1:{server.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        with Pools(campaign) as pools:
            pools.evaluate(0, {"x": 1}, lambda _: (uri, "abc"))
            server.listen()
            pools.evaluate(1, {"x": 1}, lambda _: (uri, "abc"))
    assert f"[] sqlite:///{campaign.trial_folder(0)}" in campaign.trial_log(0).read_text()
    assert f"[abc] {uri}" in campaign.trial_log(1).read_text()


@pytest.fixture
def uri():
    with mlflow_server() as url:
        yield url


def test_a_functions_own_logging_lands_in_its_run_unless_it_picks_an_experiment(tmp_path, uri):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    experiment = client.create_experiment(tmp_path.name, str(tmp_path))
    runs = [client.create_run(experiment).info.run_id for _ in range(3)]
    code = f"""
        import mlflow

        def evaluate(params):
            if params["x"] == 2:
                mlflow.set_tracking_uri("{uri}")
                mlflow.set_experiment("mine")
            mlflow.log_metric("epoch_loss", params["x"])
            return 1
    """
    campaign = write_campaign(tmp_path, {"python": "train.py:evaluate"}, {"train.py": code})
    with Pools(campaign) as pools:
        done = [
            pools.evaluate(x, {"x": x}, lambda _, run=run: (uri, run)) for x, run in enumerate(runs)
        ]
    assert [evaluation.error for evaluation in done] == [None] * 3
    logged = [client.get_run(run).data.metrics for run in runs]
    assert logged == [{"epoch_loss": 0}, {"epoch_loss": 1}, {}]
    events = [pools.events.get() for _ in range(pools.events.qsize())]
    (notice,) = [event for event in events if isinstance(event, Notice)]
    assert "logs go to its own experiment" in notice.text


def test_a_server_that_fails_in_mid_trial_is_blamed_and_not_the_script(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    code = """
        import os, mlflow

        def evaluate(params):
            if "MLFLOW_RUN_ID" in os.environ:
                mlflow.log_metric("epoch_loss", 1)
            return 1
    """
    campaign = write_campaign(tmp_path, {"python": "train.py:evaluate"}, {"train.py": code})
    with socket.create_server(("127.0.0.1", 0)) as silent, Pools(campaign) as pools:
        uri = f"http://127.0.0.1:{silent.getsockname()[1]}"
        assert pools.evaluate(0, {"x": 1}, lambda _: (uri, "abc")).status == "completed"
    events = [pools.events.get() for _ in range(pools.events.qsize())]
    (notice,) = [event for event in events if isinstance(event, Notice)]
    assert "server failed" in notice.text


def test_a_script_that_exits_with_minus_one_has_failed(tmp_path):
    objective = {"command": [sys.executable, "-S", "-c", "import sys; sys.exit(-1)"]}
    with Pools(write_campaign(tmp_path, objective)) as pools:
        evaluation = pools.evaluate(0, {"x": 0})
    assert (evaluation.status, evaluation.attempts) == ("failed", 1)


@pytest.mark.slow
@needs_sh
def test_two_trials_of_two_processes_each_run_under_torchrun(tmp_path):
    script = """
        import json, os, pathlib, sys, time, torch, torch.distributed as dist

        dist.init_process_group("gloo")
        pathlib.Path(os.environ["BOFLOW_TRIAL_ID"] + ".here").touch()
        while len(list(pathlib.Path().glob("*.here"))) < 2:
            time.sleep(0.05)
        dist.all_reduce(total := torch.tensor(float(sys.argv[1])))
        if dist.get_rank() == 0:
            print(json.dumps({"y": total.item()}))
        dist.destroy_process_group()
    """
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    objective = {"command": [*torchrun, "train.py", "{x}"], "timeout": 200}
    campaign = write_campaign(
        tmp_path, objective, {"train.py": script}, pools={"cpu": {"workers": 2}}
    )
    with ThreadPoolExecutor(2) as threads, Pools(campaign) as pools:
        done = list(threads.map(lambda x: pools.evaluate(x, {"x": x}), (1, 2)))
    assert [evaluation.outcomes for evaluation in done] == [{"y": 2}, {"y": 4}]
