"""Talking to the Prefect server, for the commands that cannot do without it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.responses import DeploymentResponse

from bo_campaign.campaign import Campaign
from bo_campaign.masking import without_password
from deployments.schedule import deployment_name, name_taken
from deployments.servers import PrefectServer, ServerError
from flows.campaign import STEP_FLOW
from tasks.patience import greet_server


@contextmanager
def connected(server: PrefectServer) -> Iterator[SyncPrefectClient]:
    with server.in_use() as url:
        try:
            greet_server()
            with get_client(sync_client=True) as client:
                yield client
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise ServerError(
                without_password(f"The Prefect server at {url} failed ({error}). ")
                + "Check that it is up, that PREFECT_API_URL is its address and ends in /api, and "
                "that PREFECT_API_AUTH_STRING holds any password."
            ) from None


def full_name(campaign: Campaign) -> str:
    return f"{STEP_FLOW}/{deployment_name(campaign)}"


def find_deployment(client: SyncPrefectClient, campaign: Campaign) -> DeploymentResponse | None:
    """Refuses one of the same name that belongs to another campaign file."""
    filters = {
        "flows": {"name": {"any_": [STEP_FLOW]}},
        "deployments": {"name": {"any_": [deployment_name(campaign)]}},
    }
    # By filter, because a name in a URL would need escaping that Prefect's client lacks.
    found = client.request("POST", "/deployments/filter", json=filters).json()
    if not found:
        return None
    deployment = DeploymentResponse.model_validate(found[0])
    file = Path(deployment.parameters.get("file", campaign.path))
    if file != campaign.path and file.exists():
        raise name_taken(campaign, file)
    return deployment
