"""One look at a served lab campaign's inbox: take sheets in, and put the next one out."""

from __future__ import annotations

import hashlib
import sys
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.suggesting import free_name, latest_batch, next_batch, sheet_name
from bo_campaign.sheets.telling import Telling, read_sheet
from bo_campaign.sheets.writing import write_sheet
from bo_campaign.tracking import Mirror
from bo_campaign.wording import counted
from bo_core.errors import InputError

SETTLE_SECONDS = 5
"""A file that changed more recently than this may still be changing."""

ARRIVAL_SECONDS = 600
"""For this long, an empty file or a workbook without its end counts as still arriving."""

# The last three cannot be read, but their sender should be told so.
_SUFFIXES = (".xlsx", ".xlsm", ".csv", ".tsv", ".xls", ".ods", ".numbers")


@dataclass
class InboxReport:
    """`lines` say what happened. `finished` says why the campaign is over, if it is."""

    lines: list[str] = field(default_factory=list)
    written: Path | None = None
    finished: str | None = None


def process_inbox(campaign: Campaign) -> InboxReport:
    """Takes the campaign's lock, and brings MLflow up to date if anything changed."""
    if campaign.config.inbox is None:
        raise InputError(
            f"{campaign.document.name}: a lab campaign is served through a folder. "
            "Add a line such as `inbox: sheets/`."
        )
    folder, report = campaign.resolve(campaign.config.inbox), InboxReport()
    with campaign.writing() as ledger:
        folder.mkdir(parents=True, exist_ok=True)
        cursor = ledger.cursor()
        for path in _sheets(campaign, folder):
            with suppress(FileNotFoundError):  # Somebody took it away meanwhile.
                _take(campaign, ledger, path, report)
        _put_out(campaign, ledger, folder, report)
        if ledger.cursor() != cursor:
            with Mirror(campaign):
                pass
    return report


def _sheets(campaign: Campaign, folder: Path) -> list[Path]:
    candidates = campaign.config.candidates and campaign.resolve(campaign.config.candidates)
    return [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _SUFFIXES
        and not path.name.startswith((".", "~"))
        and path.is_file()
        and not (candidates and path.samefile(candidates))
    ]


def _take(campaign: Campaign, ledger: LedgerWriter, path: Path, report: InboxReport) -> None:
    stamp = _stamp(path)
    if _is_being_written(path):
        report.lines.append(f"{path.name} is open or still being written, and is left alone.")
        return
    outcome: Telling | InputError
    try:
        outcome = read_sheet(campaign, ledger, path)
    except InputError as error:
        outcome = error
    if _stamp(path) != stamp:
        report.lines.append(f"{path.name} changed while it was read, and is left alone.")
    elif isinstance(outcome, InputError):
        aside = free_name(path.parent / "refused", path.name)
        aside.with_name(f"{aside.name}.txt").write_text(
            f"{outcome}\n\nNothing from this sheet was recorded. Mend it and put it back.\n",
            encoding="utf-8",
        )
        path.rename(aside)
        report.lines.append(f"{path.name} was refused and moved to {aside.parent}: {outcome}")
    else:
        _record(Layout(campaign), ledger, path, outcome, report)


def _record(
    layout: Layout, ledger: LedgerWriter, path: Path, telling: Telling, report: InboxReport
) -> None:
    # A sheet that stays in the inbox is taken in once per version, so that `undo` holds.
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    seen = ledger.recall("inbox_seen", {})
    if telling.changes:
        if seen.get(path.name) == digest:
            return
        with ledger.transaction():
            telling.record(ledger)
            ledger.remember("inbox_seen", {**seen, path.name: digest})
        report.lines.append(f"{path.name}: recorded {counted(len(telling.changes), 'trial')}.")
        report.lines += [*telling.notes, *telling.warnings]
    if not any(
        trial.is_open or (trial.status == "completed" and {*layout.outcomes} - {*trial.outcomes})
        for trial in telling.trials
    ):
        done = path.rename(free_name(path.parent / "done", path.name))
        ledger.remember("inbox_seen", {name: seen[name] for name in seen if name != path.name})
        report.lines.append(f"{path.name} is complete, and was moved to {done.parent}.")


def _put_out(campaign: Campaign, ledger: LedgerWriter, folder: Path, report: InboxReport) -> None:
    trials = [trial for trial in latest_batch(ledger) if trial.is_open]
    if not trials:
        suggestion = next_batch(campaign, ledger, None)
        report.lines += suggestion.warnings
        trials = suggestion.trials
        if not trials and not ledger.trials("pending"):
            report.finished = suggestion.reason
            report.lines.append(f"The campaign is finished: {suggestion.reason}.")
    # Noted after the writing, so that a batch whose sheet a crash prevented still gets one.
    if trials and ledger.recall("inbox_batch") != trials[0].batch:
        path = folder / sheet_name(campaign, trials[0].batch)
        if not path.exists():
            write_sheet(Layout(campaign), ledger, trials, path)
            report.written = path
            report.lines.append(f"Wrote {path} with {counted(len(trials), 'trial')}.")
        ledger.remember("inbox_batch", trials[0].batch)
    if not report.written and (pending := ledger.trials("pending")):
        report.lines.append(f"Waiting for the results of {counted(len(pending), 'trial')}.")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _is_being_written(path: Path) -> bool:
    # Excel and LibreOffice keep these beside a file that they have open.
    locks = (f"~${path.name}", f"~${path.name[2:]}", f".~lock.{path.name}#")
    status = path.stat()
    age = abs(time.time() - status.st_mtime)
    if age < SETTLE_SECONDS or any(path.with_name(lock).exists() for lock in locks):
        return True
    is_cut = path.suffix.lower() in (".xlsx", ".xlsm") and not zipfile.is_zipfile(path)
    if age < ARRIVAL_SECONDS and (is_cut or not status.st_size):
        return True
    return _is_held(path)


def _is_held(path: Path) -> bool:
    """Whether a program on this machine has the file open for writing."""
    if sys.platform != "linux":  # Elsewhere the mode of an open file is not known.
        return False
    name = str(path.resolve())
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if any(file.path == name and file.mode != "r" for file in process.open_files()):
                return True
    return False
