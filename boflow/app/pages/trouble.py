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
from boflow.app.page_request import PageRequest, ThisRequest

router = APIRouter()


def explain(request: PageRequest, error: Exception) -> Response:
    """Why a page cannot be shown, and the way back if there is one."""
    if isinstance(error, LedgerDamaged):
        try:
            cost = _restore(request, dry_run=True)
            if cost.damage:
                return request.page(
                    "damaged.html",
                    name=request.name,
                    lines=Message.joined("\n", cost.describe()),
                    error="",
                )
        except (InputError, CampaignError, OSError) as refusal:
            return request.page("damaged.html", name=request.name, lines="", error=refusal)
    text = None
    with suppress(NotHere, InputError, CampaignError, OSError):
        text = _last_text(request)
    return request.page(
        "trouble.html",
        name=request.name,
        error=error,
        is_in_file=isinstance(error, FileFault),
        is_editable=is_about_a_table(error),
        file_version=version(request.folder.file(request.name)) if text else "",
    )


def _restore(request: PageRequest, dry_run: bool) -> Restoration:
    path = request.folder.file(request.name)
    request.folder.state(path)
    request.folder.release(request.name, wait=False)  # Its mirror holds the damaged file open.
    return Campaign(path).restore(dry_run)


@router.post("/c/{name}/restore")
def restore(request: ThisRequest) -> Response:
    restoration = _restore(request, dry_run=False)
    request.say(
        "caution" if restoration.losses else "plain", Message.joined("\n", restoration.describe())
    )
    return request.done(request.url, "The record is restored." if restoration.damage else "")


def _last_text(request: PageRequest) -> str | None:
    """The campaign file as it was last used, if today's does not open and that one would."""
    with suppress(InputError):
        request.campaign()
        return None
    path = request.folder.file(request.name)
    request.folder.state(path)
    if text := last_text(path):
        request.folder.tried(path, text)
    return text


@router.post("/c/{name}/revert")
def revert(request: ThisRequest) -> Response:
    path, text = request.folder.file(request.name), _last_text(request)
    if text is None or version(path) != request.posted.get("_version"):
        request.say("caution", "The file has changed meanwhile, and is left as it is.")
        return request.go(request.url)
    kept = request.folder.inside(free_name(request.folder.path, f"{path.name}.faulty"))
    shutil.copyfile(path, kept)
    write_whole(path, text.encode())
    return request.done(
        request.url, f"The set-up is as it was. The faulty one is kept as {kept.name}."
    )
