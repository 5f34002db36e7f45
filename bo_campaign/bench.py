"""Sheets for the bench: which trials go on the next one, and where it may be written."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bo_campaign.campaign import Campaign, Steps
from bo_campaign.ledger.progress import awaited_outcomes
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.policy.budget import Budget
from bo_campaign.policy.operations import own_proposals
from bo_campaign.record.trial import Trial
from bo_campaign.sheets.layout import Amount
from bo_campaign.sheets.telling import Telling, read_sheet
from bo_campaign.sheets.writing import FORMATS, write_sheet
from bo_campaign.wells import PlateFilling
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.problem import Problem
from bo_core.records import Batch, Proposal, as_scalars


@dataclass(frozen=True)
class SheetRequest:
    """`count` settings from the strategy, held `at` some values, after the user's own.

    `more` asks for a new batch even if the last has no result yet; `pending` for no new batch.
    `amount` is how much of a mixture each trial needs.
    """

    count: int | None = None
    repeats: Sequence[int] = ()
    recipes: Sequence[Mapping[str, Any]] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    more: bool = False
    pending: bool = False
    amount: Amount | None = None


@dataclass
class Suggestion:
    """The trials of a sheet, or the `reason` for none. `kept`: the sheet was there already."""

    trials: list[Trial] = field(default_factory=list)
    path: Path | None = None
    is_new: bool = False
    kept: bool = False
    reason: str = ""
    warnings: list[str] = field(default_factory=list)


def sheet_name(campaign: Campaign, batch: int) -> str:
    return f"{campaign.path.stem}-batch-{batch}.xlsx"


def latest_sheet(ledger: Ledger, kinds: Sequence[str] = ("initial", "proposed")) -> list[Trial]:
    """The last batch that went to the bench, and the queued trials that went with it."""
    batches = ledger.batches()
    trials = [trial for trial in ledger.trials() if not trial.asked and not trial.queued]
    last = max((t.batch for t in trials if batches[t.batch].kind in kinds), default=None)
    joined, ids = ledger.recall("joined_sheet", (None, []))
    extra = [trial for trial in trials if joined == last != trial.batch and trial.id in ids]
    return [*(trial for trial in trials if trial.batch == last), *extra]


def awaited_trials(campaign: Campaign) -> list[Trial]:
    """The trials that are pending, or still lack some of their outcomes."""
    lacking = awaited_outcomes(campaign.goal, campaign.ledger)
    return [t for t in campaign.ledger.trials() if t.status == "pending" or t.id in lacking]


def next_sheet(
    campaign: Campaign,
    request: SheetRequest,
    own: Sequence[Proposal] = (),
    again: Sequence[Trial] = (),
    steps: Steps | None = None,
) -> Suggestion:
    """Hand out a new batch, or the trials `again`, and with them the trials that are queued."""
    problem = campaign.problem
    with campaign.writing() as ledger:
        suggestion, count = Suggestion(list(again), is_new=not again), request.count
        # One sheet holds one value of a shared setting, so there the queue goes alone.
        alone = bool(_queued(ledger) and problem.space.shared.any())
        if problem.plate and _queued(ledger) and not own and not again:
            room = (_wells(problem) - len(_queued(ledger))) // problem.replicates
            count = min(count or campaign.config.batch_size(), room)
            alone = alone or count <= len(problem.plate.controls)
        if alone and not own:
            suggestion = Suggestion(is_new=True)
        elif own and count is None and not again:
            suggestion.trials = ledger.add_batch(Batch(_own_batch(problem, own)), "manual")
        elif not again:
            chosen = campaign.next_batch(
                Budget(campaign), count, steps, own=own, at=request.at, dispensable=True
            )
            suggestion.trials, suggestion.warnings = chosen.trials, chosen.batch.warnings
            suggestion.reason = chosen.stop.text if chosen.stop else ""
        with ledger.transaction():
            _join(problem, ledger, suggestion, [] if alone and own else _queued(ledger))
    campaign.track()
    return suggestion


def _wells(problem: Problem) -> int:
    return problem.plate.rows * problem.plate.columns if problem.plate else 0


def _own_batch(problem: Problem, own: Sequence[Proposal]) -> list[Proposal]:
    """The user's settings, on a plate in their wells and with its controls."""
    if problem.plate is None:
        return list(own)
    filling = PlateFilling(problem)
    placed = [replace(proposal, well=filling.place(proposal.params) or "") for proposal in own]
    if left := sum(not proposal.well for proposal in placed):
        raise InputError(
            f"One plate has no suitable well for {left} of these {len(own)} rows. Ask for fewer, "
            "or queue them with `boflow add`, and they fill as many plates as they need."
        )
    return [*placed, *filling.controls()]


def _join(
    problem: Problem, ledger: LedgerWriter, suggestion: Suggestion, queued: Sequence[Trial]
) -> None:
    """Add queued trials to the sheet. On a plate, each trial that lacks a well gets one."""
    trials = suggestion.trials
    if problem.plate is None or (trials and not any(trial.well for trial in trials)):
        trials += [ledger.update(trial.id, queued=False) for trial in queued]
    elif waiting := [*(trial for trial in trials if not trial.well), *queued]:
        filling = PlateFilling(problem, trials)
        wells = {trial.id: well for trial in waiting if (well := filling.place(trial.params))}
        controls = ledger.add_batch(Batch(filling.controls()), "manual") if wells else []
        placed = [*trials, *controls]
        plate = max((trial.plate for trial in placed), default=0)
        plate = plate or (ledger.next_plate() if wells else 0)
        seated = [ledger.update(i, queued=False, plate=plate, well=w) for i, w in wells.items()]
        trials[:] = {trial.id: trial for trial in (*trials, *seated, *controls)}.values()
        if left := len(waiting) - len(wells):
            suggestion.reason = "no well of a plate suits the queued trials, beside its controls"
            suggestion.warnings.append(
                f"This plate has no suitable well for {counted(left, 'queued trial')}, "
                "which will go on the next."
            )
    if queued and trials:
        ledger.remember("joined_sheet", [trials[0].batch, [trial.id for trial in trials]])


def suggest_sheet(campaign: Campaign, request: SheetRequest, out: Path | None = None) -> Suggestion:
    """Write the next sheet, or the last one again while none of its trials has ended."""
    campaign.settle()
    ledger = campaign.ledger
    own = own_proposals(campaign.problem, ledger, request.recipes, request.repeats)
    _check_request(campaign, request, own)
    if request.pending:
        trials = awaited_trials(campaign)
        name = f"{campaign.path.stem}-pending.xlsx"
        if not trials:
            return Suggestion(reason="no trial is pending")
    else:
        trials = [] if request.more else _untouched_sheet(ledger, own, request.at)
        name = sheet_name(campaign, trials[0].batch if trials else len(ledger.batches()))
    path = out or Path(campaign.document.name).parent / name
    _check_place(path)
    existing = _existing_sheet(campaign, path)
    wanted = {trial.id for trial in (*trials, *_queued(ledger))}
    if (
        existing is not None
        and not request.amount
        and wanted == {trial.id for trial in existing.trials}
    ):
        return Suggestion(existing.trials, path, kept=True)
    _check_replaceable(path, existing)
    suggestion = Suggestion(trials)
    if not request.pending:
        suggestion = next_sheet(campaign, request, own, trials)
    if suggestion.trials:
        # Choosing took a while, in which somebody may have saved results there.
        _check_replaceable(path, _existing_sheet(campaign, path))
        if existing is not None:
            shutil.copy2(path, free_name(campaign.state / "replaced-sheets", path.name))
        write_sheet(campaign.layout, ledger, suggestion.trials, path, request.amount)
        suggestion.path = path
    return suggestion


def _queued(ledger: Ledger) -> list[Trial]:
    return [trial for trial in ledger.trials("pending") if trial.queued]


def _check_request(campaign: Campaign, request: SheetRequest, own: Sequence[Proposal]) -> None:
    if request.pending and (own or request.count or request.more or request.at):
        raise InputError("--pending lists the trials that there are. Give it with --out alone.")
    problem = campaign.problem
    if request.amount and not campaign.layout.mixtures:
        raise InputError("--amount needs a mixture: a constraint such as a + b + c == 100.")
    if problem.plate:
        needed = len(own) + (request.count or 0) * problem.replicates
        if own and request.count and (problem.space.shared.any() or needed > _wells(problem)):
            raise InputError(
                "These rows do not fit on one plate with the new settings, for its size or for "
                "what its wells share. Leave -n out, and they get a plate of their own."
            )
        return
    for name, parameter in problem.space.parameters.items():
        values = {as_scalars(one.params)[name] for one in own if name in one.params}
        if parameter.shared and values and (len(values) > 1 or request.count):
            raise InputError(
                f"'{name}' is shared by a whole batch, and these rows need different values of "
                "it. Ask for each repeat or recipe on its own, without -n."
            )


def _untouched_sheet(ledger: Ledger, own: Sequence[Proposal], at: Mapping[str, Any]) -> list[Trial]:
    """The trials that answered this same request, if none of them has ended yet."""
    trials = latest_sheet(ledger, ("initial", "proposed", *(["manual"] if own else [])))
    asked = [(proposal.params, proposal.reason) for proposal in own]
    if [(trial.planned, trial.reason) for trial in trials[: len(own)]] != asked:
        return []
    chosen = [trial for trial in trials[len(own) :] if trial.batch == trials[0].batch]
    if not all(at.items() <= trial.planned.items() for trial in chosen):
        return []
    return trials if all(trial.is_open for trial in trials) else []


def _check_place(path: Path) -> None:
    if path.suffix.lower() not in FORMATS or path.is_dir():
        raise InputError(f"{path}: a sheet is a file whose name ends in .xlsx or .csv.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it, or name another.")


def _existing_sheet(campaign: Campaign, path: Path) -> Telling | None:
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        return read_sheet(campaign.layout, campaign.ledger, path)
    except InputError:
        raise InputError(
            f"{path} exists and is left as it is: it is another file, or a sheet with entries "
            "that `boflow tell` does not accept yet. Name another file with --out."
        ) from None


def _check_replaceable(path: Path, existing: Telling | None) -> None:
    if existing is not None and existing.changes:
        raise InputError(
            f"{path} holds entries that are not recorded yet, and is left as it is. "
            "Hand it in with `boflow tell`, or name another file with --out."
        )


def free_name(folder: Path, name: str) -> Path:
    """A path in the folder, which is created, that no file has."""
    folder.mkdir(parents=True, exist_ok=True)
    path, number = folder / name, 1
    while path.exists():
        number += 1
        path = folder / f"{Path(name).stem} ({number}){Path(name).suffix}"
    return path
