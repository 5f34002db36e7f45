"""The first step from a spreadsheet to a campaign: which column is what."""

from __future__ import annotations

from contextlib import suppress

from fastapi import APIRouter, Response

from bo_core.errors import InputError
from boflow.api.starting import (
    Column,
    DraftRequest,
    fold,
    plan_start,
    read_columns,
    read_unknown,
    worksheets,
)
from boflow.api.values import counted, show
from boflow.app import uploads
from boflow.app.drafts import Entries
from boflow.app.form.spelling import number
from boflow.app.page_request import PageRequest, ThisRequest
from boflow.app.previews import Preview, look_at

router = APIRouter()

_ROLES = ("maximize", "minimize", "parameter", "ignore")
_SAMPLE_ROWS, _MOST_WORDS = 5, 30


@router.post("/upload")
def receive(request: ThisRequest) -> Response:
    try:
        return request.go(f"/new/{request.received()}")
    except InputError as error:
        request.say("bad", error)
        return request.go("/")


def chosen(request: PageRequest, key: str) -> DraftRequest:
    """What the user has said about the columns of an upload."""
    return _request(request.site.drafts.entries(f"new/{key}"))


def _request(entries: Entries) -> DraftRequest:
    roles = entries.having(f"role:{entries['worksheet']}:")
    maximize, minimize, parameters, ignored = (
        [header for header, given in roles.items() if given == role] for role in _ROLES
    )
    words: dict[str, float] = {}
    for word, text in entries.having("word:").items():
        with suppress(InputError):  # Its cells then stay marked.
            words |= {} if (amount := number(text)) is None else {word: amount}
    blanks = {header: text == "none" for header, text in entries.having("blank:").items() if text}
    options = uploads.reading_options(entries)
    return DraftRequest(maximize, minimize, parameters, ignored, options, words, blanks)


@router.api_route("/new/{key}", methods=["GET", "POST"])
def choose(request: ThisRequest, key: str) -> Response:
    path, entries = request.folder.upload(key), request.entries(f"new/{key}")
    if request.is_post:  # The next step reads the draft, which must say what this form does.
        unset = [name for name in request.posted if name not in entries.typed]
        request.site.drafts.update(entries.key, dict.fromkeys(unset))
    wanted, preview = _request(entries), Preview()
    if request.action == "continue":
        preview = look_at(lambda: plan_start(path, wanted).changes)
        if preview.changes:
            return request.go(f"/new/{key}/form")
    found, shown, rows = [], None, 0
    try:
        table = read_unknown(path, wanted.options)
        shown = uploads.shown_table(table, preview.findings, entries, rows=_SAMPLE_ROWS)
        with suppress(InputError):
            found = [(c, _summary(c)) for c in read_columns(table, wanted.options.decimal)[1]]
        rows = len(table.rows)
    except InputError as error:
        preview.error = str(error)
    return request.page(
        "columns.html",
        file=path.name,
        entries=entries,
        preview=preview,
        columns=found,
        table=shown,
        rows=rows,
        words=_words([column for column, _ in found], wanted),
        worksheets=worksheets(path),
    )


def _words(columns: list[Column], wanted: DraftRequest) -> list[str]:
    """Those among the results, each once."""
    results = [c for c in columns if c.header in (*wanted.maximize, *wanted.minimize)]
    return list({fold(word): word for c in results for word in c.words}.values())[:_MOST_WORDS]


def _summary(column: Column) -> str:
    levels = column.levels
    if column.is_numeric and len(levels) > 3:
        return f"{show(levels[0])} to {show(levels[-1])}, {counted(len(levels), 'value')}"
    more = f" and {len(levels) - 3:,} more" if len(levels) > 3 else ""
    return ", ".join(show(level)[:30] for level in levels[:3]) + more or "empty"
