"""A campaign that cannot be opened, and the ways back: its last set-up, and its backups."""

from __future__ import annotations

import shutil
from contextlib import suppress

from fastapi import APIRouter, Response

from bo_core.errors import InputError
from bo_core.messages import Message
from boflow.api import Campaign
from boflow.api.starting import last_text
from boflow.api.system import free_name, write_whole
from boflow.api.values import CampaignError, FileFault, LedgerDamaged, Restoration
from boflow.app.folder import NotHere, is_about_a_table, version
from boflow.app.visit import Visit, Visiting

router = APIRouter()


def explain(visit: Visit, error: Exception) -> Response:
    """Why a page cannot be shown, and the way back if there is one."""
    if isinstance(error, LedgerDamaged):
        try:
            cost = _restore(visit, dry_run=True)
            if cost.damage:
                return visit.page(
                    "damaged.html",
                    name=visit.name,
                    lines=Message.joined("\n", cost.describe()),
                    error="",
                )
        except (InputError, CampaignError, OSError) as refusal:
            return visit.page("damaged.html", name=visit.name, lines="", error=refusal)
    text = None
    with suppress(NotHere, InputError, CampaignError, OSError):
        text = _last_text(visit)
    return visit.page(
        "trouble.html",
        name=visit.name,
        error=error,
        is_in_file=isinstance(error, FileFault),
        is_editable=is_about_a_table(error),
        file_version=version(visit.folder.file(visit.name)) if text else "",
    )


def _restore(visit: Visit, dry_run: bool) -> Restoration:
    path = visit.folder.file(visit.name)
    visit.folder.state(path)
    visit.folder.release(visit.name, wait=False)  # Its mirror holds the damaged file open.
    return Campaign(path).restore(dry_run)


@router.post("/c/{name}/restore")
def restore(visit: Visiting) -> Response:
    restoration = _restore(visit, dry_run=False)
    visit.say(
        "caution" if restoration.losses else "plain", Message.joined("\n", restoration.describe())
    )
    return visit.done(visit.url, "The record is restored." if restoration.damage else "")


def _last_text(visit: Visit) -> str | None:
    """The campaign file as it was last used, if today's does not open and that one would."""
    with suppress(InputError):
        visit.campaign()
        return None
    path = visit.folder.file(visit.name)
    visit.folder.state(path)
    if text := last_text(path):
        visit.folder.tried(path, text)
    return text


@router.post("/c/{name}/revert")
def revert(visit: Visiting) -> Response:
    path, text = visit.folder.file(visit.name), _last_text(visit)
    if text is None or version(path) != visit.posted.get("_version"):
        visit.say("caution", "The file has changed meanwhile, and is left as it is.")
        return visit.go(visit.url)
    kept = visit.folder.inside(free_name(visit.folder.path, f"{path.name}.faulty"))
    shutil.copyfile(path, kept)
    write_whole(path, text.encode())
    return visit.done(visit.url, f"The set-up is as it was. The faulty one is kept as {kept.name}.")
