"""Which MLflow a trial's script is given."""

import socket

import pytest

from bo_workers.messages import Job
from bo_workers.tracking import tracking_environment
from objectives.section import describe, make_trial
from tests.gateway import gateway, in_turn
from tests.objectives.support import write_campaign


@pytest.fixture
def uri(monkeypatch):
    """The user's own server, to which no connection can be made."""
    for name in ("no_proxy", "NO_PROXY", "http_proxy", "HTTP_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        yield uri


def given(folder, mlflow_run):
    campaign = write_campaign(folder, {"command": ["true"]})
    trial = make_trial(campaign, 0, {"x": 1})
    return tracking_environment(Job(describe(campaign), trial, str(folder / "log"), mlflow_run))


@pytest.mark.parametrize(("status", "is_kept"), [(200, True), (401, True), (502, False)])
def test_behind_a_proxy_the_script_keeps_a_server_that_answers(
    tmp_path, monkeypatch, uri, status, is_kept
):
    with gateway(in_turn(then=status)) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        variables = given(tmp_path, (uri, "abc"))
    assert [line for _, line in proxy.seen] == [f"GET {uri}/health"]
    assert (variables["MLFLOW_TRACKING_URI"] == uri) is is_kept
    assert variables.get("MLFLOW_RUN_ID") == ("abc" if is_kept else None)


def test_a_trial_without_a_run_is_kept_from_a_dead_server_too(tmp_path, uri):
    store = given(tmp_path, None)["MLFLOW_TRACKING_URI"].removeprefix("sqlite:///")
    assert store.startswith(str(tmp_path)) and store in (tmp_path / "log").read_text()
