"""The local Prefect and MLflow servers: one of each per machine, up while anyone uses it.

Every user holds a shared lock, and the server waits for the exclusive one. So it ends with its
last user, however that user ends. This module imports neither Prefect nor MLflow, so that a
server can start beside those imports.
"""

from __future__ import annotations

import contextlib
import http.client
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import psutil

from bo_campaign.access.door import Door
from bo_campaign.access.secret import home_secret, new_secret
from bo_campaign.errors import CampaignError
from bo_campaign.masking import without_password
from bo_campaign.system import DETACHED, open_locked
from bo_campaign.system.addresses import (
    HOST,
    ServerKind,
    bypass_proxy,
    record_server,
    server_folder,
    server_record,
    unused_port,
    usual_port,
)
from bo_campaign.system.clock import Stopwatch
from bo_campaign.system.home import home, silence_telemetry
from bo_workers.environment import environment

START_SECONDS = 180
NEARLY_FULL_BYTES = 2**26


class ServerError(CampaignError):
    """A server could not be started or reached."""


class LocalServer:
    """A claim on a local server. Entering starts it if need be, and `wait` gives its address."""

    def __init__(self, kind: ServerKind, port: int | None = None) -> None:
        self.kind = kind
        self.folder = server_folder(kind)
        # Loopback is not shared between the machines that share a home folder. A laptop may have
        # changed its name since its server started.
        latest = server_record(kind).get("host")
        self.host: str = latest if latest and self._address(latest)[0] else socket.gethostname()
        self._port = port
        self._process: subprocess.Popen[bytes] | None = None
        self._left = threading.Event()

    @cached_property
    def secret(self) -> str:
        return home_secret()

    def file(self, suffix: str) -> Path:
        return self.folder / f"{self.host}.{suffix}"

    def __enter__(self) -> Self:
        with self._writing(), contextlib.ExitStack() as claim:
            self.folder.mkdir(parents=True, exist_ok=True)
            home_secret()  # If it cannot be made, that is said here and not in the server's log.
            claim.enter_context(open_locked(self.file("users"), shared=True))
            self._start_unless_up()
            self._claim = claim.pop_all()
        return self

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._cannot_write(error.strerror) from error

    def _cannot_write(self, why: str | None) -> ServerError:
        return ServerError(
            f"The local {self.kind} server cannot write to {self.folder}: {why}. Set BOFLOW_HOME "
            "to a folder that you can write to."
        )

    def __exit__(self, *exception: object) -> None:
        self._left.set()
        self._claim.close()
        if self._process is not None:
            # It lives on if another campaign still uses it.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1)

    def address(self) -> tuple[int | None, int | None]:
        """The server's process id if it is alive, and the port that it last ran on."""
        return self._address(self.host)

    def _address(self, host: str) -> tuple[int | None, int | None]:
        record = server_record(self.kind, host)
        with contextlib.suppress(KeyError, psutil.Error):
            # Its arguments tell it from another process of that id. Its start moves with the clock.
            if str(self.folder / f"{host}.users") in psutil.Process(record["pid"]).cmdline():
                return record["pid"], record["port"]
        return None, record.get("port")

    def wait(self) -> str:
        """The server's URL, once it answers."""
        stopwatch = Stopwatch(longest_gap=10)
        while stopwatch.seconds() < START_SECONDS:
            pid, port = self.address()
            if pid and port and self._answers(port):
                self._keep_up(port)
                return f"http://{HOST}:{port}"
            if self._process is not None and self._process.poll() is not None:
                break
            with self._writing():
                self._start_unless_up()
            time.sleep(0.05)
        if shutil.disk_usage(self.folder).free < NEARLY_FULL_BYTES:  # Its log may well be empty.
            raise self._cannot_write("the disk is full")
        raise ServerError(f"The local {self.kind} server did not start: see {self.file('log')}.")

    def link(self, url: str) -> str:
        """An address on this server, once it answers, that lets its owner's browser in once."""
        return Door(self.secret, urlsplit(url).port or 0).link(url)

    def _answers(self, port: int) -> bool:
        """Whether the server is up. Only one that knows the secret may be sent it."""
        challenge = new_secret()
        # http.client, because it pays no heed to proxy variables.
        with contextlib.closing(http.client.HTTPConnection(HOST, port, timeout=5)) as connection:
            try:
                connection.request("GET", f"/health?challenge={challenge}")
                proof = connection.getresponse().read(100)
            except (OSError, http.client.HTTPException):
                return False
        if proof != Door(self.secret, port).proof(challenge).encode():
            raise ServerError(
                f"The {self.kind} server at port {port} does not know today's secret. End every "
                "`boflow ui`, `serve` and `run` from before the change of boflow or the secret."
            )
        return True

    def _keep_up(self, port: int) -> None:
        """Start the server again, at the address that its clients know, whenever it dies."""

        def watch() -> None:
            while not self._left.wait(5):
                with contextlib.suppress(OSError):
                    self._start_unless_up()

        self._port = port
        threading.Thread(target=watch, name=f"{self.kind} restarter", daemon=True).start()

    def _start_unless_up(self) -> None:
        try:
            running = open_locked(self.file("running"), wait=False)
        except BlockingIOError:
            return
        with running:
            port = self._port or usual_port(self.kind)
            if not self._port and not is_free(port):
                port = unused_port()
            # -P and the folder keep the user's own modules off the server's path.
            command = [sys.executable, "-P", "-m", "deployments.servers.process", self.kind]
            with self.file("log").open("wb") as log:
                self._process = subprocess.Popen(
                    [*command, str(port), str(self.file("users"))],
                    cwd=self.folder,
                    env=os.environ | {"BOFLOW_HOME": str(home())},
                    stdin=running,  # The lock now lasts as long as the server.
                    stdout=log,
                    stderr=log,
                    **DETACHED,
                )
            record_server(self.kind, self.host, self._process.pid, port)


def is_free(port: int) -> bool:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        return False
    return True


class PrefectServer:
    """The Prefect server to use: the one in PREFECT_API_URL, or else the local one."""

    def __init__(self, port: int | None = None) -> None:
        self.local = LocalServer("prefect", port)
        url = os.environ.get("PREFECT_API_URL", "").strip().rstrip("/")
        pid, own_port = self.local.address()
        # The variable may be set for Prefect's own commands, and name the local server.
        is_local = pid and url in (f"http://{host}:{own_port}/api" for host in (HOST, "localhost"))
        self.configured = self._url = "" if is_local else url
        self.failure: ServerError | None = None

    def api_url(self) -> str:
        """Waits for the local server to answer."""
        if self.failure:
            raise self.failure
        self._url = self._url or f"{self.local.wait()}/api"
        return self._url

    @contextlib.contextmanager
    def in_use(self) -> Iterator[str]:
        """Prefect's clients call this server within the block. Gives its `api_url`."""
        from prefect import settings

        url = self.api_url()
        chosen: dict[Any, str] = {settings.PREFECT_API_URL: url}
        if not self.configured:
            chosen[settings.PREFECT_API_AUTH_STRING] = self.local.secret
        with settings.temporary_settings(chosen):
            yield url

    def ui_url(self, page: str = "") -> str:
        """On the local server it carries a one-time token."""
        if not self.configured:
            return self.local.link(self.api_url().removesuffix("/api") + page)
        from prefect.settings import Settings  # It knows Cloud's pages, and PREFECT_UI_URL.

        with environment({"PREFECT_API_URL": self.configured}):
            return without_password(Settings().ui_url or self.configured) + page


@contextlib.contextmanager
def prefect_server(port: int | None = None) -> Iterator[PrefectServer]:
    """Enter this before importing Prefect, which reads the environment on import.

    If the local server cannot be started, `api_url` says why.
    """
    silence_telemetry()
    server = PrefectServer(port)
    with contextlib.ExitStack() as stack:
        stack.enter_context(environment(retried_statuses()))
        if not server.configured:
            try:
                folder = str(stack.enter_context(server.local).folder)
                stack.enter_context(environment({"PREFECT_HOME": folder} | bypass_proxy()))
            except ServerError as error:
                server.failure = error
        yield server


def retried_statuses() -> dict[str, str]:
    """Prefect's clients wait out 429, 502 and 503 by themselves, but not a gateway's 504."""
    name = "PREFECT_CLIENT_RETRY_EXTRA_CODES"
    return {name: os.environ.get(name, "504")}


def existing_prefect_server() -> contextlib.AbstractContextManager[PrefectServer]:
    """For commands whose work would be pointless on a server that ends with them."""
    server = PrefectServer()
    if not server.configured and server.local.address()[0] is None:
        raise ServerError(
            "No Prefect server is up. Set PREFECT_API_URL, or start `boflow serve` or `boflow ui`."
        )
    return prefect_server()
