"""Where the local Prefect and MLflow servers listen. A server keeps its port, so links hold."""

from __future__ import annotations

import json
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from bo_campaign.system.files import write_whole
from bo_campaign.system.home import destination_digest, home, tracking_uri

HOST = "127.0.0.1"
_RELAY = "http://boflow-trial:"
ServerKind = Literal["prefect", "mlflow"]


def server_folder(kind: ServerKind) -> Path:
    return home() / "servers" / kind


def server_record(kind: ServerKind, host: str | None = None) -> dict[str, Any]:
    """The `host`, `pid` and `port` of the server that started last, on `host` or on any machine."""
    try:
        return json.loads(_record_file(kind, host).read_text())
    except (OSError, ValueError):
        return {}


def record_server(kind: ServerKind, host: str, pid: int, port: int) -> None:
    record = json.dumps({"host": host, "pid": pid, "port": port}).encode()
    for file in (_record_file(kind, host), _record_file(kind, None)):
        write_whole(file, record)


def _record_file(kind: ServerKind, host: str | None) -> Path:
    return server_folder(kind) / (f"{host}.json" if host else "latest")


def unused_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def usual_port(kind: ServerKind) -> int:
    """The port that the server has or last had. One that has never run is given one now.

    A machine that has had none takes another's, so a link from a cluster's node opens on any node.
    """
    if record := server_record(kind, socket.gethostname()) or server_record(kind):
        return record["port"]
    port = unused_port()
    with suppress(OSError):
        write_whole(_record_file(kind, None), json.dumps({"port": port}).encode())
    return port


def has_own_mlflow() -> bool:
    """Whether the tracking URI names a server of the user's, and not a database."""
    return tracking_uri().startswith(("http://", "https://", "databricks"))


def is_database(uri: str) -> bool:
    """Whether a tracking URI is one of SQLAlchemy's, which MLflow's client would open itself."""
    return uri.startswith(("sqlite", "postgresql", "mysql", "mssql"))


def relay_uri(port: int, secret: str) -> str:
    """Where this machine's trials reach a database. Variables for the password would also be sent
    to any server that a script chooses for itself."""
    return f"{_RELAY}{secret}@{HOST}:{port}"


def is_relay(uri: str) -> bool:
    return uri.startswith(_RELAY)


def is_listening(uri: str) -> bool:
    """Whether the port of an address on loopback is open. A call would load the relay's server."""
    with socket.socket() as probe:
        return probe.connect_ex((HOST, urlsplit(uri).port)) == 0


def bypass_proxy() -> dict[str, str]:
    """The variable that keeps calls to our servers, and their secret, from the user's proxy."""
    own = os.environ.get("no_proxy", os.getenv("NO_PROXY"))
    return {"no_proxy": own if own == "*" else ",".join(filter(None, [own, HOST]))}


def is_reachable(uri: str) -> bool:
    """Whether a server stands behind a tracking URI of HTTP. Any other kind counts as reachable."""
    if not uri.startswith(("http://", "https://")):
        return True
    import requests  # As MLflow does, so the same proxy carries the call.

    try:
        answer = requests.get(f"{uri.rstrip('/')}/health", timeout=(3, 1), allow_redirects=False)
    except (requests.exceptions.SSLError, requests.ReadTimeout):
        return True  # MLflow has settings of its own for certificates and for patience.
    except (requests.RequestException, ValueError):
        return False
    return answer.status_code not in (502, 503, 504)  # A proxy's words for a dead server.


def mlflow_page(state: Path | None = None) -> str:
    """The address of a campaign's trials in MLflow's UI, best first.

    `state` is the campaign's state folder. Without it, this is the campaign that was copied to
    MLflow last. Until one has been, it is the list of experiments.
    """
    server = tracking_uri() if has_own_mlflow() else f"http://{HOST}:{usual_port('mlflow')}"
    if not server.startswith("http"):
        return server
    parts = urlsplit(server.rstrip("/"))
    start = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}/#/experiments"
    # By default MLflow opens in its view for language models, which shows no runs.
    query = "workflowType=machine_learning"
    try:
        experiment, view = json.loads(view_note(state).read_text())
    except (OSError, ValueError):
        return f"{start}?{query}"
    return f"{start}/{experiment}/runs?{query}&viewStateShareKey={view}"


def view_note(state: Path | None = None) -> Path:
    """The file that lets `mlflow_page` do without MLflow. Each store has its own."""
    return (state or home()) / f"view-{destination_digest()[:8]}.json"


def note_view(state: Path, experiment: str, view: str) -> None:
    """Say in which experiment, and under which key, the campaign's view is saved."""
    for file in (view_note(state), view_note()):
        with suppress(OSError):
            state.stat()  # A folder that was moved away is not made anew.
            write_whole(file, json.dumps([experiment, view]).encode())
