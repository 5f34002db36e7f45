"""A campaign that cannot be opened, and the ways back: its last set-up, and its backups."""

from __future__ import annotations

import shutil
from contextlib import suppress

from fastapi import Response

from bo_campaign.campaign import Campaign
from bo_campaign.config.document import FileFault
from bo_campaign.config.knowledge import ledger_of
from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.restoring import Restoration
from bo_campaign.record.trial import Revision
from bo_campaign.text import free_name, write_whole
from bo_core.errors import InputError
from bo_core.messages import Message
from boflow.app.folder import NotHere, is_about_a_table, version
from boflow.app.visit import View, Visit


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
    revision = None
    with suppress(NotHere, InputError, CampaignError, OSError):
        revision = _last_revision(visit)
    return visit.page(
        "trouble.html",
        name=visit.name,
        error=error,
        is_in_file=isinstance(error, FileFault),
        is_editable=is_about_a_table(error),
        file_version=version(visit.folder.file(visit.name)) if revision else "",
    )


def _restore(visit: Visit, dry_run: bool) -> Restoration:
    path = visit.folder.file(visit.name)
    visit.folder.state(path)
    visit.folder.release(visit.name, wait=False)  # Its mirror holds the damaged file open.
    return Campaign(path).restore(dry_run)


def restore(visit: Visit) -> Response:
    restoration = _restore(visit, dry_run=False)
    visit.say(
        "caution" if restoration.losses else "plain", Message.joined("\n", restoration.describe())
    )
    return visit.done(visit.url, "The record is restored." if restoration.damage else "")


def _last_revision(visit: Visit) -> Revision | None:
    """The campaign file as it was last used, if today's does not open and that one would."""
    with suppress(InputError):
        visit.campaign()
        return None
    path = visit.folder.file(visit.name)
    visit.folder.state(path)
    revisions = Ledger(ledger_of(path.resolve())).revisions()
    if revisions:
        visit.folder.tried(path, revisions[-1].text)
    return revisions[-1] if revisions else None


def revert(visit: Visit) -> Response:
    path, revision = visit.folder.file(visit.name), _last_revision(visit)
    if revision is None or version(path) != visit.posted.get("_version"):
        visit.say("caution", "The file has changed meanwhile, and is left as it is.")
        return visit.go(visit.url)
    kept = visit.folder.inside(free_name(visit.folder.path, f"{path.name}.faulty"))
    shutil.copyfile(path, kept)
    write_whole(path, revision.text.encode())
    return visit.done(visit.url, f"The set-up is as it was. The faulty one is kept as {kept.name}.")


ROUTES: dict[str, View] = {"POST /c/{name}/restore": restore, "POST /c/{name}/revert": revert}
