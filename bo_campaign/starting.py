"""A new campaign from a table of old results: its file is drafted, and its rows are imported."""

from __future__ import annotations

import json
import re
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.changes import Changes
from bo_campaign.sheets.drafting import Draft, DraftRequest, draft_campaign
from bo_campaign.sheets.importing import read_import
from bo_campaign.sheets.layout import Layout, find_name
from bo_campaign.text import write_whole
from bo_core.errors import InputError

_PLAIN_WORD = re.compile(r"(?!(?:true|false|null)$)(?:[^\W\d]|°)[\w./-]*", re.IGNORECASE)
_INTRODUCTION = """\
# Drafted from {table}. Check each guess before the first sheet.
# Proposals stay inside these ranges, so widen any that you can safely exceed."""


@dataclass(frozen=True)
class Start:
    """A draft, the `text` of its campaign file, and the import of its table. Nothing is written."""

    draft: Draft
    text: str
    changes: Changes


def plan_start(table: Path, request: DraftRequest) -> Start:
    """Work all of it out, so that a faulty table is refused before anything exists."""
    draft = draft_campaign(table, request)
    text = _file_text(draft)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draft.yaml")
        write_whole(path, text.encode())
        try:
            campaign = Campaign.open(path)
        except InputError as error:
            raise InputError(
                f"{table} gives no valid campaign: {str(error).removeprefix(f'{folder}/')} "
                "Rename the column, or leave it out with --ignore COLUMN."
            ) from None
        changes = read_import(
            campaign.layout,
            campaign.ledger,
            table,
            replace(request.options, mapping=_mapping(draft, campaign.layout)),
            given={name: 0 for mixture in draft.mixtures for name in mixture.names},
            skip=["empty", "far"],
        )
    if not changes:
        raise InputError(f"{table}: no row has both its settings and a result. Fill some in.")
    changes.warnings[:0] = draft.warnings
    return Start(draft, text, changes)


def check_unused(path: Path) -> None:
    for taken in (path, path.with_suffix(".boflow")):
        if taken.exists():
            raise InputError(f"{taken} is there already. Give another name, or remove it first.")


def create_campaign(start: Start, path: Path) -> Campaign:
    """Write the file and record the rows, or leave neither. The caller closes the campaign."""
    check_unused(path)
    try:
        write_whole(path, start.text.encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another.") from None
    try:
        campaign = Campaign.open(path)
        campaign.apply(start.changes)
    except BaseException:
        path.unlink()
        shutil.rmtree(path.with_suffix(".boflow"), ignore_errors=True)
        raise
    return campaign


def _mapping(draft: Draft, layout: Layout) -> list[str]:
    """Each column under its name. The first column of remarks gives the notes."""
    notes = draft.having("notes")
    read = [c for role in ("parameter", "outcome", "record") for c in draft.having(role)]
    unread = [*notes[1:], *draft.having("left out")]
    mapping = [f"{column.header}={column.name}" for column in read]
    mapping += [f"{column.header}={layout.notes}" for column in notes[:1]]
    mapping += [f"{column.header}=" for column in unread if find_name(column.header, layout.names)]
    return list(dict.fromkeys(mapping))


def _file_text(draft: Draft) -> str:
    sections = draft.sections()
    lines = [_INTRODUCTION.format(table=_one_line(draft.path.name)), "", "parameters:"]
    for column in draft.having("parameter"):
        lines.append(f"  # Guess: {column.reason}.")
        lines.append(f"  {_inline(column.name)}: {_inline(column.definition)}")
    if draft.mixtures:
        lines += ["", "constraints:"]
    for mixture, text in zip(draft.mixtures, sections.pop("constraints", ()), strict=True):
        lines.append(f"  # Guess: {mixture.obeying:,} of the {mixture.rows:,} rows have this sum.")
        lines.append(f"  - {_inline(text)}")
    comments = {
        "records": "Guess: these are kept with each trial, and not modelled.",
        "strategy": "Guess: this many recipes on a sheet.",
    }
    del sections["parameters"]
    for key, section in sections.items():
        lines += ["", *([f"# {comments[key]}"] if key in comments else [])]
        lines.append(f"{key}: {_inline(section)}")
    if left_out := draft.having("left out"):
        lines += ["", "# Columns that are left out:"]
        lines += [f"#   {_one_line(f'{column.header}: {column.reason}')}" for column in left_out]
    return "\n".join([*lines, ""])


def _inline(value: Any) -> str:
    """YAML on one line, as people write a campaign file. JSON's quoting is also YAML's."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)}: {_inline(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str) and _PLAIN_WORD.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
