"""The process behind a `LocalServer`. Arguments: the kind, the port, and the users' lock file."""

from __future__ import annotations

import gc
import os
import re
import subprocess
import sys
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from bo_campaign.addresses import HOST
from bo_campaign.home import silence_telemetry, tracking_uri
from bo_campaign.system import keep_descendants, kill_own_group, open_locked
from deployments.servers.databases import claimed_database

Application = Callable[[Any, Any, Any], Awaitable[None]]
LOCAL = re.compile(rb"(https?://)?(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")


def end_with_last_user(users: Path) -> None:
    with open_locked(users):
        # Both databases are SQLite, which a kill cannot harm.
        kill_own_group()


def prefect_settings(folder: Path, port: int) -> dict[str, str]:
    return {
        "PREFECT_HOME": str(folder),
        "PREFECT_API_URL": f"http://{HOST}:{port}/api",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{folder / 'prefect.db'}",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        # One transaction per event cannot keep up with quick trials. Prefect rounds the interval
        # down to whole seconds, and spins on 0.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    }


def migrate_prefect_database(folder: Path) -> None:
    """A half-created database never starts again, so one that lacks the stamp is thrown away."""
    import asyncio

    from prefect import __version__
    from prefect.server.database import provide_database_interface

    stamp = folder / "migrated"
    if not (stamp.exists() and (folder / "prefect.db").exists()):
        for leftover in [stamp, *folder.glob("prefect.db*")]:
            leftover.unlink(missing_ok=True)
    elif stamp.read_text() == __version__:
        return

    async def migrate() -> None:
        interface = provide_database_interface()
        await interface.create_db()
        await (await interface.engine()).dispose()

    asyncio.run(migrate())
    stamp.write_text(__version__)


def for_local_pages_only(app: Application) -> Application:
    """By default any web page may call Prefect's API, and so have `boflow serve` run things."""

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        headers = dict(scope.get("headers", ()))
        if all(LOCAL.fullmatch(headers[name]) for name in (b"host", b"origin") if name in headers):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": b"Open this page as localhost."})

    return guarded


def serve_prefect(port: int, folder: Path) -> None:
    os.environ.update(prefect_settings(folder, port))
    gc.disable()  # Importing makes many objects and no garbage.
    import uvicorn
    from prefect.server.api.server import create_app

    migrate_prefect_database(folder)
    app = for_local_pages_only(create_app())
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host=HOST, port=port, log_level="warning", timeout_graceful_shutdown=2)


def serve_mlflow(port: int) -> None:
    from bo_campaign.tracking.store import ensure_store

    ensure_store()
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--backend-store-uri", tracking_uri(), "--host", HOST, "--port", str(port)]
    # Job execution would start a dozen more processes.
    settings = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    subprocess.run(command, env=settings, stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    kind, port, users = sys.argv[1:]
    keep_descendants()
    threading.Thread(target=end_with_last_user, args=[Path(users)], daemon=True).start()
    silence_telemetry()
    if kind == "mlflow":
        serve_mlflow(int(port))
    else:
        with claimed_database() as database:
            Path(users).with_suffix(".database").write_bytes(os.fsencode(database))
            serve_prefect(int(port), database)
    kill_own_group()
