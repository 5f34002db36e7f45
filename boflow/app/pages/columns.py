"""The first step from a spreadsheet to a campaign: which column is what."""

from __future__ import annotations

from contextlib import suppress

from fastapi import APIRouter, Response

from bo_core.errors import InputError
from boflow.api.starting import (
    Column,
    DraftRequest,
    plan_start,
    read_columns,
    read_unknown,
    worksheets,
)
from boflow.api.values import counted, show
from boflow.app import uploads
from boflow.app.drafts import Entries
from boflow.app.previews import Preview, look_at
from boflow.app.visit import Visit, Visiting

router = APIRouter()

_ROLES = ("maximize", "minimize", "parameter", "ignore")
_SAMPLE_ROWS = 5


@router.post("/upload")
def receive(visit: Visiting) -> Response:
    try:
        return visit.go(f"/new/{visit.received()}")
    except InputError as error:
        visit.say("bad", error)
        return visit.go("/")


def chosen(visit: Visit, key: str) -> DraftRequest:
    """What the user has said about the columns of an upload."""
    return _request(visit.site.drafts.entries(f"new/{key}"))


def _request(entries: Entries) -> DraftRequest:
    prefix = f"role:{entries['worksheet']}:"
    roles = {n.removeprefix(prefix): r for n, r in entries.typed.items() if n.startswith(prefix)}
    maximize, minimize, parameters, ignored = (
        [header for header, given in roles.items() if given == role] for role in _ROLES
    )
    return DraftRequest(maximize, minimize, parameters, ignored, uploads.reading_options(entries))


@router.api_route("/new/{key}", methods=["GET", "POST"])
def choose(visit: Visiting, key: str) -> Response:
    path, entries = visit.folder.upload(key), visit.entries(f"new/{key}")
    if visit.is_post:  # The next step reads the draft, which must say what this form does.
        unset = [name for name in visit.posted if name not in entries.typed]
        visit.site.drafts.update(entries.key, dict.fromkeys(unset))
    request, preview = _request(entries), Preview()
    if visit.action == "continue":
        preview = look_at(lambda: plan_start(path, request).changes)
        if preview.changes:
            return visit.go(f"/new/{key}/form")
    found, shown, rows = [], None, 0
    try:
        table = read_unknown(path, request.options)
        shown = uploads.shown_table(table, preview.findings, entries, rows=_SAMPLE_ROWS)
        with suppress(InputError):
            found = [(c, _summary(c)) for c in read_columns(table, request.options.decimal)[1]]
        rows = len(table.rows)
    except InputError as error:
        preview.error = str(error)
    return visit.page(
        "columns.html",
        file=path.name,
        entries=entries,
        preview=preview,
        columns=found,
        table=shown,
        rows=rows,
        worksheets=worksheets(path),
    )


def _summary(column: Column) -> str:
    levels = column.levels
    if column.is_numeric and len(levels) > 3:
        return f"{show(levels[0])} to {show(levels[-1])}, {counted(len(levels), 'value')}"
    more = f" and {len(levels) - 3:,} more" if len(levels) > 3 else ""
    return ", ".join(show(level)[:30] for level in levels[:3]) + more or "empty"
