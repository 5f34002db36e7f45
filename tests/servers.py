"""Real servers on loopback, shared by all the tests of a process."""

import os
import tempfile
from contextlib import contextmanager

import pytest

from bo_campaign.access.secret import home_secret
from bo_campaign.system.home import silence_telemetry
from deployments.servers import LocalServer

# Prefect reads these on import, which happens while tests are collected.
_prefect_home = tempfile.TemporaryDirectory(prefix="prefect-home-")
os.environ["PREFECT_HOME"] = _prefect_home.name
silence_telemetry()


@pytest.fixture(scope="session")
def prefect_api(private_home):
    """The URL of the local Prefect server of the tests' BOFLOW_HOME.

    Whatever runs under that home uses it. With another home, set PREFECT_API_URL to it.
    """
    with LocalServer("prefect") as server:
        yield f"{server.wait()}/api"


def calling(api):
    """Prefect's clients in this process call the server at `api`, as its owner."""
    from prefect import settings

    chosen = {settings.PREFECT_API_URL: api, settings.PREFECT_API_AUTH_STRING: home_secret()}
    return settings.temporary_settings(chosen)


@contextmanager
def mlflow_server():
    """The URL of an MLflow server on the tests' store, which this process's clients may call."""
    with LocalServer("mlflow") as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_TOKEN", server.secret)
        yield server.wait()
