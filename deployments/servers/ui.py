"""Both user interfaces: the user's own servers where they are configured, else local ones."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bo_campaign.campaign import Campaign
from bo_campaign.system.addresses import has_own_mlflow, mlflow_page
from bo_core.errors import InputError
from deployments.servers import LocalServer, is_free, prefect_server
from deployments.servers.databases import main_database

_SPARE = (
    "Another machine has Prefect's database open, so Prefect shows a spare one here. For its "
    "history, start `boflow ui` on that machine, or here again once it has finished."
)


@contextmanager
def user_interfaces(
    mlflow_port: int | None, prefect_port: int | None, campaign: Campaign | None = None
) -> Iterator[dict[str, str]]:
    """Their URLs by name. A local server that is already up stays on its port.

    MLflow's leads to the trials of `campaign`, which are copied there first if need be.
    """
    for server, port in (
        (LocalServer("mlflow"), mlflow_port),
        (LocalServer("prefect"), prefect_port),
    ):
        pid, current = server.address()
        if port and not (pid and port == current) and not is_free(port):
            raise InputError(f"--{server.kind}-port: {port} is taken or not allowed. Try another.")
    if mlflow_port and mlflow_port == prefect_port:
        raise InputError("--mlflow-port and --prefect-port must differ.")
    with ExitStack() as stack:
        if campaign and campaign.ledger.revisions():
            stack.enter_context(campaign).mirror.start()
        prefect = stack.enter_context(prefect_server(prefect_port))
        mlflow = None if has_own_mlflow() else LocalServer("mlflow", mlflow_port)
        if mlflow:
            stack.enter_context(mlflow).wait()
        if campaign:
            campaign.close()
        page = mlflow_page(campaign.state if campaign else None)
        urls = {"MLflow": mlflow.link(page) if mlflow else page, "Prefect": prefect.ui_url()}
        if not prefect.configured and is_on_a_spare(prefect.local):
            print(_SPARE, file=sys.stderr)
        yield urls


def is_on_a_spare(server: LocalServer) -> bool:
    note = server.file("database")
    return note.exists() and note.read_bytes() != os.fsencode(main_database())
