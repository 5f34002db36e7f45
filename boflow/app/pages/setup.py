"""Setting a campaign up: from a table or an empty form, and later edits. Each is restated first."""

from __future__ import annotations

import difflib
import hashlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from fastapi import APIRouter, Response

from bo_core.errors import InputError
from bo_core.messages import Message
from boflow.api import Campaign
from boflow.api.starting import (
    BATCH_SIZE,
    Draft,
    DraftRequest,
    Start,
    check_unused,
    create_campaign,
    document_of,
    draft_campaign,
    draft_text,
    file_name,
    find_name,
    rewrite,
    start_as,
)
from boflow.api.system import write_whole
from boflow.api.values import Document, Layout, LocatedError, TableError, counted
from boflow.app import form
from boflow.app.drafts import Entries
from boflow.app.folder import is_about_a_table
from boflow.app.page_request import PageRequest, ThisRequest, campaign_url
from boflow.app.pages import columns
from boflow.app.pages.home import script_page

router = APIRouter()

MAX_NAME = 80

_INTRODUCTION = "# A lab campaign. `boflow app` opens it in the browser.\n"
_BLANK = {
    **form.blank_row("p.first"),
    **form.blank_row("p.second"),
    **form.blank_row("o.first"),
}
_PARTS = {"goal": "results", "plate": "plate", "learn_from": "learn_from", "controls": "controls"}
"""Where the form shows a fault that belongs to no one field, by the file's section."""
_EDITED_ELSEWHERE = (
    "The set-up was changed somewhere else while you were editing it. The form now shows those "
    "changes too."
)


@dataclass
class _Origin:
    """What a form starts from: the `document` of a `campaign`, of a table's `draft`, or none."""

    key: str
    document: Document
    given: dict[str, str] = field(default_factory=dict)
    campaign: Campaign | None = None
    draft: Draft | None = None
    wanted: DraftRequest = field(default_factory=DraftRequest)


@dataclass(frozen=True)
class _Proposal:
    """The campaign as it would be saved, with the import of its table if it has one."""

    campaign: Campaign
    start: Start | None

    def fingerprint(self, origin: _Origin) -> str:
        rows = self.start.changes.describe() if self.start else []
        parts = [origin.document.text, self.campaign.path.name, self.campaign.document.text, rows]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _document(text: str) -> Document:
    return document_of("the set-up", text)


@router.api_route("/new", methods=["GET", "POST"])
def from_nothing(request: ThisRequest) -> Response:
    return _form(request, _Origin("new", _document(_INTRODUCTION), _BLANK))


@router.api_route("/new/{key}/form", methods=["GET", "POST"])
def from_table(request: ThisRequest, key: str) -> Response:
    path, wanted = request.folder.upload(key), columns.chosen(request, key)
    try:
        draft = draft_campaign(path, wanted)
    except InputError:
        return request.go(f"/new/{key}")
    given = {"name": path.name.partition(".")[0][:MAX_NAME].strip()}
    origin = _Origin(f"new/{key}/form", _document(draft_text(draft)), given, None, draft, wanted)
    return _form(request, origin)


@router.api_route("/c/{name}/setup", methods=["GET", "POST"])
def from_file(request: ThisRequest) -> Response:
    try:
        campaign = request.campaign()
    except InputError as error:
        if not is_about_a_table(error):
            raise
        campaign = Campaign(request.folder.file(request.name))
        if not request.is_post:
            request.say("bad", error)
    if not campaign.is_lab:
        return script_page(request, campaign)
    return _form(request, _Origin(f"{request.name}/setup", campaign.document, campaign=campaign))


def _form(request: PageRequest, origin: _Origin) -> Response:
    base, action = origin.document.data or {}, request.action
    entries = request.entries(origin.key, origin.given | form.fields_of(base))
    if action == "discard":
        return request.done(request.here, entries=entries)
    today = hashlib.sha256(origin.document.text.encode()).hexdigest()
    if origin.campaign and request.posted.get("_version", today) != today:
        request.say("caution", _EDITED_ELSEWHERE)
    faults = {name: _conflict(entries.recorded.get(name, "")) for name in entries.overtaken}
    focus = _act(request, entries, faults)
    shown = {"entries": entries, "file_version": today, "draft": origin.draft}
    if action in ("review", "save") and (proposal := _propose(request, origin, entries, faults)):
        fingerprint = proposal.fingerprint(origin)
        if action == "save" and request.posted.get("_shown") == fingerprint:
            return _save(request, origin, proposal, entries)
        if action == "save":
            request.say("caution", "Nothing was saved yet. Check it once more as it is now.")
        new = proposal.campaign
        old, now = origin.document.text.splitlines(), new.document.text.splitlines()
        return request.page(
            "review.html",
            origin.campaign,
            new=new,
            words=new.restate("recipe"),
            changes=proposal.start.changes if proposal.start else None,
            difference=list(difflib.unified_diff(old, now, n=0, lineterm=""))[2:],
            fingerprint=fingerprint,
            **shown,
        )
    others = [name for name in request.folder.campaigns() if name != request.name]
    ticked = [name.removeprefix("learn:") for name in entries.names if name.startswith("learn:")]
    drafted = origin.draft.having("parameter") if origin.draft else []
    return request.page(
        "setup.html",
        origin.campaign,
        faults=faults,
        focus=focus,
        settings=form.rows(entries, "p"),
        results=form.rows(entries, "o"),
        form=form,
        tables=request.folder.tables(),
        sources=list(dict.fromkeys((*ticked, *others, *request.folder.tables()))),
        guesses={form.row_of("p", column.name): column.reason for column in drafted},
        batch_size=origin.campaign.config.batch_size() if origin.campaign else BATCH_SIZE,
        max_name=MAX_NAME,
        **shown,
    )


def _conflict(theirs: str) -> str:
    shown = f"“{'; '.join(theirs.splitlines())}”" if theirs else "nothing"
    return (
        f"While you were typing, this was changed somewhere else, to {shown}. Take over what you "
        "want to keep: what stands here will replace it."
    )


def _act(request: PageRequest, entries: Entries, faults: dict[str, str]) -> str:
    """Add or remove a row, or take a table in. Returns the field to go on with."""
    verb, _, target = request.action.partition(" ")
    if verb == "add" and target in ("p", "o"):
        row = form.new_row(target)
        request.type_in(entries, form.blank_row(row))
        return f"{row}.name"
    if verb == "remove":
        request.type_in(entries, {f"{target}.removed": "on"})
        return f"add {target.rpartition('.')[0]}"
    if verb == "table":
        try:
            name = request.folder.adopt(request.received())
            request.say("good", f"{name} is in the folder. Tick it, or choose it for a setting.")
            return f"learn:{name}"
        except InputError as error:
            faults["learn_from"] = str(error)
    return ""


def _propose(
    request: PageRequest, origin: _Origin, entries: Entries, faults: dict[str, str]
) -> _Proposal | None:
    """The campaign that the form describes, or None with its `faults` filled in."""
    edit = form.Edit(origin.document.data or {}, entries)
    data, name = edit.data, " ".join(entries["name"].split())[:MAX_NAME]
    path = origin.campaign.path if origin.campaign else request.folder.path / file_name(name)
    if not origin.campaign:
        if problem := _name_problem(path, name):
            faults["name"] = problem
        data = data if name == path.stem else {"name": name, **data}
        if "plate" not in data:
            data.setdefault("strategy", {"batch_size": BATCH_SIZE})
    faults |= edit.faults
    if faults:
        return None
    try:
        campaign = request.folder.tried(path, rewrite(origin.document, data))
        if origin.draft is None:
            return _Proposal(campaign, None)
        draft = _as_edited(origin.draft, edit, campaign.layout)
        return _Proposal(campaign, start_as(campaign, draft, origin.wanted.options))
    except LocatedError as error:
        place, entry = edit.field_at(error.entry.path), error.entry
        faults[place or _PARTS.get(str(entry.path[0]), "")] = entry.message
    except TableError as error:
        faults[""] = Message("The table does not fit this set-up.\n", error)
    except InputError as error:
        faults[""] = str(error)
    return None


def _name_problem(path: Path, name: str) -> str:
    if not name:
        return "Give the campaign a name."
    with suppress(InputError):
        check_unused(path)
        return ""
    return "The folder has a campaign of this name already. Give another."


def _as_edited(draft: Draft, edit: form.Edit, layout: Layout) -> Draft:
    """Columns follow the form: under a new name, out if removed, and in if they are named now."""
    renamed, kept = edit.renamed("p") | edit.renamed("o"), []
    taken = {renamed.get(column.name) for column in draft.columns if column.role != "left out"}
    free = [n for n in (*layout.parameters, *layout.outcomes, *layout.records) if n not in taken]
    for column in draft.columns:
        if column.role in ("parameter", "outcome"):
            name, role = renamed.get(column.name), column.role
        elif column.role in ("record", "left out"):
            name, role = find_name(column.header, free), "record"
        else:
            name, role = column.name, column.role
        kept.append(replace(column, name=name or column.name, role=role if name else "left out"))
    now = dict(zip(draft.columns, kept, strict=True))
    mixtures = [
        replace(mixture, columns=[now[c] for c in mixture.columns if now[c].role == "parameter"])
        for mixture in draft.mixtures
    ]
    return replace(draft, columns=kept, mixtures=mixtures)


def _save(request: PageRequest, origin: _Origin, proposal: _Proposal, entries: Entries) -> Response:
    path, text = proposal.campaign.path, proposal.campaign.document.text
    url = campaign_url(path.name)
    if origin.campaign:
        ending = "\r\n" if b"\r\n" in path.read_bytes() else "\n"
        if Campaign(path).document.text != origin.document.text:  # Trying it out took a while.
            return from_file(request)
        write_whole(path, text.replace("\n", ending).encode())
        return request.done(url, "The set-up is saved. It applies from the next batch.", entries)
    if proposal.start is None:
        check_unused(path)
        write_whole(path, text.encode())
        return request.done(url, f"The campaign is saved as {path.name}.", entries)
    create_campaign(proposal.start, path).close(wait=False)
    request.folder.campaign(path.name).track()
    results = counted(len(proposal.start.changes), "result")
    return request.done(url, f"The campaign is saved as {path.name}, with {results}.", entries)
