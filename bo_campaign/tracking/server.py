"""MLflow's own server, on the store that boflow copies to, inside one of our processes.

A script never opens that store itself: an MLflow of another version would migrate it, or be
refused by it. It logs over HTTP to a `Relay`, and there the versions need not agree.
"""

from __future__ import annotations

import os
import socket
import threading
from functools import cache

import uvicorn
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from bo_campaign.access.callers import caller, may_be_owner
from bo_campaign.access.door import Door
from bo_campaign.access.gate import given_secret
from bo_campaign.access.secret import new_secret
from bo_campaign.system import home
from bo_campaign.system.addresses import HOST, relay_uri
from bo_campaign.tracking.store import ensure_store

_loading = threading.Lock()


@cache
def mlflow_app() -> ASGIApp:
    """What `mlflow server` runs. The command itself can be given no guard."""
    from mlflow.server import constants

    store = ensure_store()
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = store
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = store
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = home.artifact_root().as_uri()
    # Experiments that were made through an earlier `boflow ui` keep their files there.
    os.environ[constants.SERVE_ARTIFACTS_ENV_VAR] = "true"
    proxied = home.home() / "servers" / "mlflow" / "mlartifacts"
    os.environ[constants.ARTIFACTS_DESTINATION_ENV_VAR] = proxied.as_uri()
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"  # It takes a dozen processes.
    from mlflow.server.fastapi_app import app

    return app


def _load() -> ASGIApp:
    with _loading:
        return mlflow_app()


class Relay:
    """Serves the store at `uri` until this process ends. Most scripts never call, so the first
    call loads the server.

    MLflow prints the address into the trial's log, password and all. So that password opens
    nothing else, and no other user of the machine can use it.
    """

    def __init__(self) -> None:
        listener, secret = socket.create_server((HOST, 0)), new_secret()
        # Otherwise an answer's body waits 40 ms for its head to be acknowledged.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._door = Door(secret, listener.getsockname()[1])
        self.uri = relay_uri(self._door.port, secret)
        config = uvicorn.Config(
            self, log_level="critical", lifespan="off", ws="none", proxy_headers=False
        )
        threading.Thread(target=uvicorn.Server(config).run, args=[[listener]], daemon=True).start()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app: ASGIApp = Response(status_code=401)
        if self._door.is_secret(given_secret(Request(scope))) and may_be_owner(caller(scope)):
            app = await run_in_threadpool(_load)
        await app(scope, receive, send)
