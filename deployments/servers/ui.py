"""Both user interfaces: the user's own servers where they are configured, else local ones."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bo_campaign.addresses import has_own_mlflow, mlflow_page
from bo_core.errors import InputError
from deployments.servers import LocalServer, is_free, prefect_server


@contextmanager
def user_interfaces(mlflow_port: int | None, prefect_port: int | None) -> Iterator[dict[str, str]]:
    """Their URLs by name. A local server that is already up stays on its port."""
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
        prefect = stack.enter_context(prefect_server(prefect_port))
        if not has_own_mlflow():
            stack.enter_context(LocalServer("mlflow", mlflow_port)).wait()
        yield {"MLflow": mlflow_page(), "Prefect": prefect.ui_url()}
