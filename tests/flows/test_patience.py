"""A busy Prefect server is waited for. A gateway in front of a real one makes it busy."""

import time
from collections import Counter
from itertools import pairwise

import httpx
import pytest
from prefect import settings

from bo_campaign.access.secret import home_secret
from deployments.servers import prefect_server
from tasks import patience
from tests.flows.support import flow_runs, task_states
from tests.gateway import gateway, in_turn


@pytest.fixture
def pauses(monkeypatch):
    """The waits between tries, on a clock that only they move."""

    class Clock(list):
        sleep = list.append

        def monotonic(self):
            return sum(self)

    monkeypatch.setattr(patience, "time", Clock())
    return patience.time


def greet(rule):
    with gateway(rule) as server:
        with settings.temporary_settings({settings.PREFECT_API_URL: f"{server.url}/api"}):
            patience.greet_server()
        return len(server.seen)


def test_each_busy_answer_is_waited_out_for_as_long_as_the_server_asks(pauses):
    assert greet(in_turn(429, 502, 503, 504, then=200)) == 5
    assert pauses == [1, 1, 1, 1]


@pytest.mark.parametrize(("status", "waited"), [(502, patience.BUSY_SECONDS), (401, 0)])
def test_patience_ends(pauses, status, waited):
    with pytest.raises(httpx.HTTPStatusError):
        greet(in_turn(then=status))
    assert sum(pauses) == waited


def test_a_server_that_is_slow_to_give_its_first_answer_is_not_given_up(pauses, monkeypatch):
    monkeypatch.setattr(patience, "REQUEST_SECONDS", 0.3)
    delays = iter([0.6])
    assert greet(lambda _: time.sleep(next(delays, 0)) or 200) >= 2


@pytest.mark.parametrize(
    ("api", "ui"),
    [
        (
            "http://127.0.0.1:1/api/accounts/a/workspaces/w",
            "http://127.0.0.1:2/account/a/workspace/w",
        ),
        ("http://127.0.0.1:3/prefect/api/", "http://127.0.0.1:3/prefect"),
    ],
)
def test_the_address_of_the_ui_is_clouds_for_cloud(monkeypatch, api, ui):
    monkeypatch.setenv("PREFECT_CLOUD_API_URL", "http://127.0.0.1:1/api")
    monkeypatch.setenv("PREFECT_CLOUD_UI_URL", "http://127.0.0.1:2")
    monkeypatch.setenv("PREFECT_API_URL", api)
    with prefect_server() as server:
        assert server.ui_url() == ui


@pytest.mark.slow
@pytest.mark.parametrize("status", [429, 504])
def test_a_run_is_recorded_whole_though_every_request_is_refused_once(project, prefect_api, status):
    tune, tries = project(), Counter()

    def every_other(line):
        tries[line] += 1
        return status if tries[line] % 2 and not line.endswith("/events/in") else None

    with gateway(every_other, prefect_api) as server:
        tune.env = {
            "PREFECT_API_URL": f"{server.url}/api",
            "PREFECT_API_AUTH_STRING": home_secret(),
        }
        assert "Prefect" not in tune.boflow("run", "tune.yaml").err()
    (run,) = flow_runs(prefect_api, tune)
    assert run["state_name"] == "Completed"
    assert sum(name.startswith("evaluate") for name, _ in task_states(prefect_api, run)) == 8
    polls = [moment for moment, line in server.seen if line.endswith("/task_runs/count")]
    assert min(later - earlier for earlier, later in pairwise(polls)) >= 0.5
