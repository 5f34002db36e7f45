"""Pausing a campaign's schedule, for `boflow stop`."""

from __future__ import annotations

from contextlib import suppress

from bo_campaign.campaign import Campaign
from bo_campaign.serving import schedule_of, set_schedule_state
from bo_core.errors import InputError
from deployments.servers import ServerError, existing_prefect_server


def pause(campaign: Campaign) -> str | None:
    """A sentence on the schedule, if there is one to pause.

    Where its server cannot be reached from here, the next step finds the note and tells Prefect.
    """
    note = schedule_of(campaign)
    if note is None or note.state == "ended":
        return None
    # Even one that is noted as paused: Prefect's UI may have switched it on again.
    set_schedule_state(campaign, "pausing")
    with suppress(ServerError, InputError), existing_prefect_server() as server:
        from deployments.client import connected, find_deployment
        from flows.schedules import switch_off

        with connected(server) as client:
            if deployment := find_deployment(client, campaign):
                switch_off(client, deployment.id, campaign)
    again = "deploy" if note.pool else "serve"
    return f"Its schedule ({note.when}) is paused. `boflow {again}` starts it again."
