import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.servers"]

for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A shell's background job ignores Ctrl-C, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_home(tmp_path_factory):
    """Keep every test away from the user's own servers and data."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BOFLOW_HOME", str(tmp_path_factory.mktemp("home")))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.delenv("PREFECT_API_URL", raising=False)
        yield


@pytest.fixture(autouse=True, scope="module")
def collect_garbage():
    """Keep a file's leftovers from warning in a later test, for which a warning may be an error.

    Prefect's engine, for one, leaves a socket to the garbage collector with each flow.
    """
    yield
    gc.collect()


@pytest.fixture
def no_mirror(monkeypatch):
    """Starting MLflow's writer takes seconds; test_mirror.py and the tutorials run the real one."""
    monkeypatch.setattr("bo_campaign.tracking.Mirror.start", lambda _: None)
    monkeypatch.setattr("bo_campaign.tracking.Mirror.run_id", lambda *_: None)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("BOFLOW_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BOFLOW_DATA does not name a folder with the public data sets")
    return Path(folder).resolve()
