"""A new campaign from a table of old results: its file is drafted, and its rows are imported."""

from __future__ import annotations

import re
import shutil
import tempfile
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path

from bo_campaign.campaign import Campaign
from bo_campaign.config.document import LocatedError
from bo_campaign.config.file import check_alone
from bo_campaign.config.writing import write_document
from bo_campaign.folder import state_of
from bo_campaign.lab.drafting import Draft, DraftRequest, draft_campaign
from bo_campaign.lab.importing import read_import
from bo_campaign.record.changes import Changes
from bo_campaign.remedies import Mend
from bo_campaign.sheets.layout import Layout, find_name
from bo_campaign.sheets.sheet import ReadingOptions
from bo_campaign.system.files import write_whole
from bo_core.errors import InputError, KeyPath
from bo_core.messages import Message
from bo_core.problem.parameters import MISSING

_INTRODUCTION = """\
# Drafted from {table}. Check each guess before the first sheet.
# Proposals stay inside these ranges, so widen any that you can safely exceed.
"""


@dataclass(frozen=True)
class Start:
    """A draft, the `text` of its campaign file, and the import of its table. Nothing is written."""

    draft: Draft
    text: str
    changes: Changes


def plan_start(table: Path, request: DraftRequest) -> Start:
    """Work all of it out, so that a faulty table is refused before anything exists."""
    draft = draft_campaign(table, request)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draft.yaml")
        try:
            campaign = Campaign.open(path, draft_text(draft))
        except InputError as error:
            raise InputError(
                Message(
                    f"{table} gives no valid campaign: ",
                    error.entry if isinstance(error, LocatedError) else error,
                    " Rename the column, or leave it out",
                    Mend.IGNORE_IN_DRAFT,
                    ".",
                )
            ) from None
        return start_as(campaign, draft, request.options)


def start_as(campaign: Campaign, draft: Draft, options: ReadingOptions) -> Start:
    """The start of a campaign that is not saved yet. Its text may be an edit of the draft's."""
    layout = _as_tried(campaign.layout, draft)
    given = {name: p.default for name, p in layout.parameters.items() if p.default is not MISSING}
    given |= {c.name: c.blank for c in draft.having("parameter") if c.blank is not None}
    changes = read_import(
        layout,
        campaign.ledger,
        draft.path,
        replace(options, mapping=_mapping(draft, layout)),
        given=given | {name: 0 for mixture in draft.mixtures for name in mixture.names},
        skip=["empty", "far"],
    )
    if not changes:
        raise InputError(f"{draft.path}: no row has both its settings and a result. Fill some in.")
    changes.warnings[:0] = [*draft.questions, *draft.warnings]
    return Start(draft, campaign.document.text, changes)


def _as_tried(layout: Layout, draft: Draft) -> Layout:
    """For reading the table: what it tried is no slip, whatever the campaign is to leave out."""
    wide = copy(layout)
    wide.parameters = dict(layout.parameters)
    for column in draft.having("parameter"):
        parameter, drafted = layout.parameters.get(column.name), column.definition
        tried = drafted.get("choices") or [drafted["low"], drafted["high"]]
        if parameter and parameter.choices and not (column.is_numeric and parameter.numeric):
            more = [level for level in column.levels if level not in parameter.choices]
            wide.parameters[column.name] = replace(parameter, choices=(*parameter.choices, *more))
        elif parameter and column.is_numeric:
            ends = [*tried, *(parameter.choices or (parameter.low, parameter.high))]
            low = min(end for end in ends if end > 0 or not parameter.log)
            wide.parameters[column.name] = replace(parameter, low=low, high=max(ends))
    return wide


def file_name(title: str) -> str:
    """The name of a campaign file, from that of its table or campaign."""
    stem = re.sub(r"\W+", "-", title).strip("-")
    if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem, re.IGNORECASE):
        stem += "-campaign"  # On Windows these name devices, whatever their ending.
    return f"{stem or 'campaign'}.yaml"


def check_unused(path: Path) -> None:
    check_alone(path)
    for taken in (path, state_of(path)):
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
        shutil.rmtree(state_of(path), ignore_errors=True)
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


def draft_text(draft: Draft) -> str:
    """The campaign file, with each guess in a comment."""
    sections = draft.sections()
    guesses: dict[KeyPath, str] = {
        ("parameters", column.name): column.reason for column in draft.having("parameter")
    }
    for index, mixture in enumerate(draft.mixtures):
        guesses["constraints", index] = (
            f"{mixture.obeying:,} of the {mixture.rows:,} rows have this sum"
        )
    if "records" in sections:
        guesses["records",] = "these are kept with each trial, and not modelled"
    guesses["strategy",] = "this many recipes on a sheet"
    comments = {path: f"Guess: {_one_line(guess)}." for path, guess in guesses.items()}
    parts = [
        _INTRODUCTION.format(table=_one_line(draft.path.name)),
        write_document(sections, comments),
    ]
    if left_out := draft.having("left out"):
        lines = (f"#   {_one_line(f'{column.header}: {column.reason}')}\n" for column in left_out)
        parts.append(f"# Columns that are left out:\n{''.join(lines)}")
    return "\n".join(parts)


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
