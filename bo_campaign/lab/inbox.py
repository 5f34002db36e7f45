"""One look at a served lab campaign's inbox: take sheets in, and put the next one out."""

from __future__ import annotations

import hashlib
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bo_campaign import system
from bo_campaign.campaign import Campaign
from bo_campaign.errors import Outdated
from bo_campaign.folder import run_lock
from bo_campaign.lab.bench import SheetRequest, latest_sheet, next_sheet, sheet_name, still_allowed
from bo_campaign.lab.handing_in import read_sheet
from bo_campaign.lab.writing import write_sheet
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.changes import Changes
from bo_campaign.record.trial import Trial
from bo_campaign.running.chooser import Steps
from bo_campaign.text import free_name
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.status import Status

QUIET_SECONDS = 5
"""A file that changed more recently than this may still be changing."""

ARRIVAL_SECONDS = 600
"""For this long, an empty file or a workbook without its end counts as still arriving."""

# The last three cannot be read, but their sender should be told so.
_SUFFIXES = (".xlsx", ".xlsm", ".csv", ".tsv", ".xls", ".ods", ".numbers")


@dataclass
class InboxReport:
    """What one look did: `lines` say it, and `finished` says why the campaign is over, if it is.

    `told` are the trials that sheets changed, and `issued` those on the sheet that was `written`.
    """

    lines: list[str] = field(default_factory=list)
    told: list[Trial] = field(default_factory=list)
    issued: list[Trial] = field(default_factory=list)
    written: Path | None = None
    finished: str | None = None


def process_inbox(campaign: Campaign, steps: Steps | None = None) -> InboxReport:
    """Raises CampaignBusy at once if another process is doing so."""
    if campaign.config.inbox is None:
        raise InputError(
            f"{campaign.document.name}: a lab campaign is served through a folder. "
            "Add a line such as `inbox: sheets/`."
        )
    folder, report = campaign.resolve(campaign.config.inbox), InboxReport()
    with run_lock(campaign), campaign.writing() as ledger:
        folder.mkdir(parents=True, exist_ok=True)
        for path in _sheets(campaign, folder):
            # Somebody took it away meanwhile, or changed its trials: the next look will see.
            with suppress(FileNotFoundError, Outdated):
                _take(campaign, ledger, path, report)
        _put_out(campaign, ledger, folder, steps, report)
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
    outcome: Changes | InputError
    try:
        outcome = read_sheet(campaign.layout, ledger, path)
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
        _record(campaign, ledger, path, outcome, report)


def _record(
    campaign: Campaign, ledger: LedgerWriter, path: Path, changes: Changes, report: InboxReport
) -> None:
    # A sheet that stays in the inbox is taken in once per version, so that `undo` holds.
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    seen = ledger.recall("inbox_seen", {})
    if changes.changes:
        if seen.get(path.name) == digest:
            return
        with ledger.transaction():
            campaign.apply(changes)
            ledger.remember("inbox_seen", {**seen, path.name: digest})
        report.lines.append(f"{path.name}: recorded {counted(len(changes.changes), 'trial')}.")
        report.lines += [*changes.notes, *changes.warnings]
        report.told += [change.after for change in changes.changes]
    awaited = campaign.goal.awaited
    if not any(
        trial.is_open or (trial.status is Status.COMPLETED and awaited(trial.outcomes))
        for trial in changes.listed
    ):
        done = path.rename(free_name(path.parent / "done", path.name))
        ledger.remember("inbox_seen", {name: seen[name] for name in seen if name != path.name})
        report.lines.append(f"{path.name} is complete, and was moved to {done.parent}.")


def _put_out(
    campaign: Campaign, ledger: LedgerWriter, folder: Path, steps: Steps | None, report: InboxReport
) -> None:
    trials = still_allowed(campaign, [t for t in latest_sheet(ledger) if t.is_open])[0]
    if not trials:
        suggestion = next_sheet(campaign, SheetRequest(), steps=steps)
        report.lines += suggestion.warnings
        trials = suggestion.trials
        if not trials and not ledger.trials(Status.PENDING):
            report.finished = suggestion.reason
            report.lines.append(f"The campaign is finished: {suggestion.reason}.")
    # Noted after the writing, so that a batch whose sheet a crash prevented still gets one.
    if trials and ledger.recall("inbox_batch") != trials[0].batch:
        path = folder / sheet_name(campaign, trials[0].batch)
        if not path.exists():
            write_sheet(campaign.layout, ledger, trials, path)
            report.written, report.issued = path, trials
            report.lines.append(f"Wrote {path} with {counted(len(trials), 'trial')}.")
        ledger.remember("inbox_batch", trials[0].batch)
    if not report.written and (pending := ledger.trials(Status.PENDING)):
        report.lines.append(f"Waiting for the results of {counted(len(pending), 'trial')}.")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _is_being_written(path: Path) -> bool:
    # Excel and LibreOffice keep these beside a file that they have open.
    locks = (f"~${path.name}", f"~${path.name[2:]}", f".~lock.{path.name}#")
    status = path.stat()
    age = abs(time.time() - status.st_mtime)
    if age < QUIET_SECONDS or any(path.with_name(lock).exists() for lock in locks):
        return True
    is_cut = path.suffix.lower() in (".xlsx", ".xlsm") and not zipfile.is_zipfile(path)
    if age < ARRIVAL_SECONDS and (is_cut or not status.st_size):
        return True
    return system.is_open_for_writing(path)
