"""Real servers on loopback, shared by all the tests of a process."""

import os
import tempfile

import pytest

from bo_campaign.home import silence_telemetry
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
