"""Where MLflow and Prefect keep their data when the user has no servers of their own."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs

NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}


def home() -> Path:
    """BOFLOW_HOME, or else the user's data folder. It may not exist yet."""
    folder = os.environ.get("BOFLOW_HOME") or platformdirs.user_data_dir("boflow", appauthor=False)
    return Path(folder).expanduser().resolve()


def default_store() -> Path:
    """The SQLite file of our own MLflow store."""
    return home() / "mlflow.db"


def artifact_root() -> Path:
    return home() / "artifacts"


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{default_store()}"


def silence_telemetry() -> None:
    """Call before importing Prefect or MLflow. Child processes inherit it."""
    os.environ.update(NO_TELEMETRY)
