"""New campaigns, edits of their files, and the tables from which they are drafted."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bo_campaign.config.document import MAX_BYTES as MAX_FILE_BYTES
from bo_campaign.config.document import Document, parse_document
from bo_campaign.config.file import check_alone, create_file
from bo_campaign.config.knowledge import CAMPAIGN_SUFFIXES, SIDE_TABLES
from bo_campaign.config.schema import campaign_schema
from bo_campaign.config.sections import VERBATIM
from bo_campaign.config.writing import rewrite
from bo_campaign.folder import ledger_of
from bo_campaign.lab import new_campaign
from bo_campaign.lab.drafting import (
    BATCH_SIZE,
    Draft,
    DraftRequest,
    draft_campaign,
    in_formula,
    read_unknown,
)
from bo_campaign.lab.drafting.columns import Column, read_columns
from bo_campaign.lab.new_campaign import Start, check_unused, draft_text, file_name, plan_start
from bo_campaign.ledger.reader import Ledger
from bo_campaign.sheets.layout import AMOUNTS, PLATE_MAP, find_name
from bo_campaign.sheets.sheet import MAX_SHEET_ROWS, ReadingOptions, find_tables
from bo_campaign.tables import Table
from bo_campaign.tables.cells import column_letters
from bo_campaign.tables.workbook import Workbook
from bo_campaign.wording import fold
from bo_core.errors import InputError
from boflow.api.campaign import Campaign

__all__ = [
    "BATCH_SIZE",
    "CAMPAIGN_SUFFIXES",
    "MAX_FILE_BYTES",
    "SIDE_TABLES",
    "Column",
    "Draft",
    "DraftRequest",
    "Start",
    "Table",
    "check_alone",
    "check_unused",
    "column_letters",
    "create_file",
    "draft_campaign",
    "draft_text",
    "file_name",
    "find_name",
    "fold",
    "in_formula",
    "plan_start",
    "read_columns",
    "read_unknown",
    "rewrite",
]


def document_of(name: str, text: str) -> Document:
    return parse_document(name, text.encode(), VERBATIM)


def start_as(campaign: Campaign, draft: Draft, options: ReadingOptions) -> Start:
    """The start of a campaign that is not saved yet. Its text may be an edit of the draft's."""
    return new_campaign.start_as(campaign._core, draft, options)


def create_campaign(start: Start, path: Path) -> Campaign:
    """Write the file and record the rows, or leave neither. The caller closes the campaign."""
    return Campaign.of(new_campaign.create_campaign(start, path))


def record_files(path: Path) -> tuple[Path, Path]:
    """The state folder of the campaign file at `path`, and the ledger in it."""
    ledger = ledger_of(path)
    return ledger.parent, ledger


def last_text(path: Path) -> str | None:
    """The campaign file as it was last used, whatever has become of it since."""
    revisions = Ledger(ledger_of(path.resolve())).revisions()
    return revisions[-1].text if revisions else None


def table_for(
    campaign: Campaign, path: Path, options: ReadingOptions, headers: Sequence[str]
) -> Table:
    """The table that a sheet or an import would be read from. It may have further `headers`."""
    return find_tables(campaign.layout, path, options, headers, (PLATE_MAP, AMOUNTS))[0]


def worksheets(path: Path) -> list[str]:
    """Those that may hold the table. A file that is no workbook has none."""
    with suppress(InputError):
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            names = Workbook(path, path.read_bytes(), MAX_SHEET_ROWS).visible
            return [name for name in names if name not in (PLATE_MAP, AMOUNTS)]
    return []


def schema() -> dict[str, Any]:
    """The campaign file's JSON Schema."""
    from objectives.builtin import OPTIONS  # A user's package may have that name.

    return campaign_schema(OPTIONS)
