"""Lead a script's own MLflow logging into its trial's run, as a best effort."""

from __future__ import annotations

import os
import socket
import sys
from contextlib import suppress
from urllib.parse import urlsplit

from bo_workers.messages import Job

# By default one call to a server that is down blocks for minutes.
PATIENCE = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "3", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1"}


def tracking_environment(job: Job) -> dict[str, str]:
    if job.mlflow_run is None:
        return {}
    uri, run_id = job.mlflow_run
    if _reachable(uri):
        patience = {name: os.environ.get(name, value) for name, value in PATIENCE.items()}
        return {"MLFLOW_TRACKING_URI": uri, "MLFLOW_RUN_ID": run_id, **patience}
    if os.environ.get("MLFLOW_TRACKING_URI") == uri:
        # The script would crash on the dead server, and its setting would get the blame.
        return {"MLFLOW_TRACKING_URI": f"sqlite:///{job.trial.folder}/mlflow.db"}
    return {}


def end_open_runs() -> None:
    """A run that a function leaves open would take in the logging of the worker's next trial."""
    if mlflow := sys.modules.get("mlflow"):
        with suppress(Exception):
            while mlflow.active_run():
                mlflow.end_run()


def _reachable(uri: str) -> bool:
    parts = urlsplit(uri)
    if parts.scheme == "sqlite":
        return os.path.isfile(uri.removeprefix("sqlite:///"))
    if parts.scheme not in ("http", "https"):
        return True
    try:
        port = parts.port or (443 if parts.scheme == "https" else 80)
        socket.create_connection((parts.hostname, port), timeout=1).close()
    except (OSError, ValueError):
        return False
    return True
