"""Where the local Prefect and MLflow servers listen. A server keeps its port, so links hold."""

from __future__ import annotations

import json
import socket
from contextlib import suppress
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from bo_campaign.home import home, tracking_uri

HOST = "127.0.0.1"
ServerKind = Literal["prefect", "mlflow"]


def server_file(kind: ServerKind, suffix: str) -> Path:
    # Loopback is not shared between the machines that share a home folder.
    return home() / "servers" / kind / f"{socket.gethostname()}.{suffix}"


def unused_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def usual_port(kind: ServerKind) -> int:
    """The port that the server has or last had. One that has never run is given one now."""
    file = server_file(kind, "json")
    with suppress(OSError, ValueError, KeyError):
        return json.loads(file.read_text())["port"]
    port = unused_port()
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x") as new:
            json.dump({"port": port}, new)
    return port


def has_own_mlflow() -> bool:
    """Whether the tracking URI names a server of the user's, and not a database."""
    return tracking_uri().startswith(("http://", "https://", "databricks"))


def mlflow_page(experiment: str | None = None) -> str:
    """The address of an experiment's runs in MLflow's UI, or of all experiments."""
    server = tracking_uri() if has_own_mlflow() else f"http://{HOST}:{usual_port('mlflow')}"
    if not server.startswith("http"):
        return server
    parts = urlsplit(server.rstrip("/"))
    without_password = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    page = f"experiments/{experiment}/runs" if experiment else "experiments"
    # By default MLflow opens in its view for language models, which shows no runs.
    return f"{without_password}/#/{page}?workflowType=machine_learning"
