"""Real servers on loopback, shared by all the tests of a process."""

import pytest

from deployments.servers import LocalServer


@pytest.fixture(scope="session")
def prefect_api(private_home):
    """The URL of the local Prefect server of the tests' BOFLOW_HOME.

    Whatever runs under that home uses it. With another home, set PREFECT_API_URL to it.
    """
    with LocalServer("prefect") as server:
        yield f"{server.wait()}/api"
