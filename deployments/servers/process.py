"""The process behind a `LocalServer`. Arguments: the kind, the port, and the users' lock file."""

from __future__ import annotations

import gc
import os
import sys
import threading
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from bo_campaign.access.door import Door
from bo_campaign.access.gate import Gate
from bo_campaign.access.secret import home_secret
from bo_campaign.masking import Mask
from bo_campaign.system import keep_descendants, kill_own_group, open_locked
from bo_campaign.system.addresses import HOST
from bo_campaign.system.home import silence_telemetry
from bo_campaign.tracking.server import mlflow_app
from deployments.servers.databases import claimed_database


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


def prefect_app(port: int, folder: Path) -> ASGIApp:
    os.environ.update(prefect_settings(folder, port))
    os.environ.pop("PREFECT_SERVER_API_AUTH_STRING", None)  # That is for the user's own server.
    from prefect.server.api.server import create_app

    migrate_prefect_database(folder)
    return create_app()


def serve(port: int, load: Callable[[], ASGIApp]) -> None:
    door = Door(home_secret(), port)
    gc.disable()  # Importing makes many objects and no garbage.
    app = Gate(load(), door)
    gc.freeze()
    gc.enable()
    uvicorn.run(
        app,
        host=HOST,
        port=port,
        log_level="warning",
        proxy_headers=False,  # They could name another user's connection as the caller's.
        timeout_graceful_shutdown=2,
    )


def main(kind: str, port: int, users: Path) -> None:
    keep_descendants()
    threading.Thread(target=end_with_last_user, args=[users], daemon=True).start()
    silence_telemetry()
    if kind == "mlflow":
        serve(port, mlflow_app)
    else:
        with claimed_database() as database:
            users.with_suffix(".database").write_bytes(os.fsencode(database))
            serve(port, partial(prefect_app, port, database))
    kill_own_group()


if __name__ == "__main__":
    try:
        main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
    except Exception:
        sys.exit(Mask()(traceback.format_exc()))  # The log outlasts the server.
