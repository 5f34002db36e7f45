"""Sheets for the bench: which trials go on the next one, and where it may be written."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bo_campaign.answers.breaches import ruled_out
from bo_campaign.answers.progress import awaited_outcomes
from bo_campaign.campaign import Campaign
from bo_campaign.folder import REPLACED_SHEETS_NAME
from bo_campaign.lab.handing_in import read_sheet
from bo_campaign.lab.wells import PlateFilling
from bo_campaign.lab.writing import FORMATS, write_sheet
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.changes import Changes
from bo_campaign.record.operations import own_proposals
from bo_campaign.record.trial import Trial
from bo_campaign.remedies import Mend
from bo_campaign.running.budget import Budget
from bo_campaign.running.chooser import Steps
from bo_campaign.sheets.layout import Amount
from bo_campaign.text import free_name
from bo_campaign.wording import counted
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.problem import Problem
from bo_core.records import Batch, Proposal, as_scalars
from bo_core.status import Status


@dataclass(frozen=True)
class SheetRequest:
    """`count` settings from the strategy, held `at` some values, after the user's own.

    `more` asks for a new batch even if the last has no result yet; `pending` for no new batch.
    `amount` is how much of a mixture each trial needs. With `only_queued`, none is chosen.
    """

    count: int | None = None
    repeats: Sequence[int] = ()
    recipes: Sequence[Mapping[str, Any]] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    more: bool = False
    pending: bool = False
    amount: Amount | None = None
    only_queued: bool = False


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
    """The last batch that went to the bench, with the queued trials that joined it last."""
    batches = ledger.batches()
    trials = [trial for trial in ledger.trials() if not trial.asked and not trial.is_queued]
    last = max((t.batch for t in trials if batches[t.batch].kind in kinds), default=None)
    sheet = [trial for trial in trials if trial.batch == last]
    return sorted(sheet, key=lambda trial: trial.created != batches[trial.batch].created)


def awaited_trials(campaign: Campaign) -> list[Trial]:
    """The trials that are pending, or still lack some of their outcomes."""
    lacking = awaited_outcomes(campaign.goal, campaign.ledger)
    return [t for t in campaign.ledger.trials() if t.status is Status.PENDING or t.id in lacking]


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
        queued, left_off = still_allowed(campaign, [t for t in ledger.trials() if t.is_queued])
        # One sheet holds one value of a shared setting, so there the queue goes alone.
        alone = bool(queued and (request.only_queued or problem.space.shared.any()))
        if problem.plate and queued and not own and not again:
            room = (_wells(problem) - len(queued)) // problem.replicates
            count = min(count or campaign.config.batch_size(), room)
            alone = alone or count <= len(problem.plate.controls)
        if alone and not own:
            suggestion = Suggestion(is_new=True)
        elif own and count is None and not again:
            suggestion.trials = ledger.add_batch(
                Batch(_own_batch(problem, own)), "manual", joins_queue=not alone
            )
        elif not again:
            chosen = campaign.next_batch(
                Budget(campaign),
                count,
                steps,
                own=own,
                joins_queue=not alone,
                at=request.at,
                dispensable=True,
            )
            suggestion.trials, suggestion.warnings = chosen.trials, chosen.batch.warnings
            suggestion.reason = chosen.stop.text if chosen.stop else ""
        with ledger.transaction():
            _join(problem, ledger, suggestion, [] if alone and own else _queued(campaign))
        suggestion.warnings += left_off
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
            Message(
                f"One plate has no suitable well for {left} of these {len(own)} rows. Ask for "
                "fewer",
                Mend.QUEUE_ROWS,
                ".",
            )
        )
    return [*placed, *filling.controls()]


def _join(
    problem: Problem, ledger: LedgerWriter, suggestion: Suggestion, queued: Sequence[Trial]
) -> None:
    """Add queued trials to the sheet. On a plate, each trial that lacks a well gets one."""
    trials = suggestion.trials

    def hand_out(places: Mapping[int, dict[str, Any]]) -> list[Trial]:
        batch = trials[0].batch if trials else ledger.queue_batch()
        return [ledger.update(i, queued=False, batch=batch, **at) for i, at in places.items()]

    if problem.plate is None or (trials and not any(trial.well for trial in trials)):
        trials += hand_out({trial.id: {} for trial in queued}) if queued else []
    elif waiting := [*(trial for trial in trials if not trial.well), *queued]:
        filling = PlateFilling(problem, trials)
        wells = {trial.id: well for trial in waiting if (well := filling.place(trial.params))}
        if wells:
            controls = ledger.add_batch(Batch(filling.controls()), "manual", joins_queue=True)
            trials += controls
            plate = max((trial.plate for trial in trials), default=0) or ledger.next_plate()
            seated = hand_out({i: {"plate": plate, "well": well} for i, well in wells.items()})
            others = trials[: len(trials) - len(controls)]
            trials[:] = {trial.id: trial for trial in (*others, *seated, *controls)}.values()
        if left := len(waiting) - len(wells):
            suggestion.reason = "no well of a plate suits the queued trials, beside its controls"
            suggestion.warnings.append(
                f"This plate has no suitable well for {counted(left, 'queued trial')}, "
                "which will go on the next."
            )


def suggest_sheet(campaign: Campaign, request: SheetRequest, out: Path | None = None) -> Suggestion:
    """Write the next sheet, or the last one again while none of its trials has ended."""
    campaign.claim_ledger()
    ledger = campaign.ledger
    own = own_proposals(campaign.problem, ledger, request.recipes, request.repeats)
    _check_request(campaign, request, own)
    if request.pending:
        trials, left_off = still_allowed(campaign, awaited_trials(campaign))
        name = f"{campaign.path.stem}-pending.xlsx"
        if not trials:
            reason = "no pending trial is allowed today" if left_off else "no trial is pending"
            return Suggestion(reason=reason, warnings=left_off)
    else:
        untouched = [] if request.more else _untouched_sheet(ledger, own, request.at)
        trials, left_off = still_allowed(campaign, untouched)
        name = sheet_name(campaign, trials[0].batch if trials else ledger.next_batch_number())
    path = out or Path(campaign.document.name).parent / name
    _check_place(path)
    existing = _existing_sheet(campaign, path)
    wanted = {trial.id for trial in (*trials, *_queued(campaign))}
    if (
        existing is not None
        and not request.amount
        and wanted == {trial.id for trial in existing.listed}
    ):
        return Suggestion(existing.listed, path, kept=True, warnings=left_off)
    _check_replaceable(path, existing)
    suggestion = Suggestion(trials)
    if not request.pending:
        suggestion = next_sheet(campaign, request, own, trials)
    if suggestion.trials:
        # Choosing took a while, in which somebody may have saved results there.
        _check_replaceable(path, _existing_sheet(campaign, path))
        if existing is not None:
            shutil.copy2(path, free_name(campaign.state / REPLACED_SHEETS_NAME, path.name))
        write_sheet(campaign.layout, ledger, suggestion.trials, path, request.amount)
        suggestion.path = path
    suggestion.warnings[:0] = left_off
    return suggestion


def still_allowed(campaign: Campaign, trials: Sequence[Trial]) -> tuple[list[Trial], list[str]]:
    """The trials that may go on a sheet, and a sentence on each that an edit has ruled out."""
    reasons = ruled_out(campaign, campaign.ledger, trials)
    return [trial for trial in trials if trial.id not in reasons], [
        Message(
            f"Trial {trial_id} is left off the sheet, since {why}. A result for it is still "
            "taken. ",
            Mend.EXCLUDE_WAITING,
        )
        for trial_id, why in reasons.items()
    ]


def _queued(campaign: Campaign) -> list[Trial]:
    return still_allowed(campaign, [t for t in campaign.ledger.trials() if t.is_queued])[0]


def _check_request(campaign: Campaign, request: SheetRequest, own: Sequence[Proposal]) -> None:
    if request.pending and (own or request.count or request.more or request.at):
        raise InputError(Mend.PENDING_ALONE())
    problem = campaign.problem
    if request.amount and not campaign.layout.mixtures:
        raise InputError(Mend.AMOUNT_NEEDS_MIXTURE())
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
    chosen = [trial for trial in trials[len(own) :] if trial.created == trials[0].created]
    if not all(at.items() <= trial.planned.items() for trial in chosen):
        return []
    return trials if all(trial.is_open for trial in trials) else []


def _check_place(path: Path) -> None:
    if path.suffix.lower() not in FORMATS or path.is_dir():
        raise InputError(f"{path}: a sheet is a file whose name ends in .xlsx or .csv.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it, or name another.")


def _existing_sheet(campaign: Campaign, path: Path) -> Changes | None:
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        return read_sheet(campaign.layout, campaign.ledger, path)
    except InputError:
        raise InputError(
            Message(
                f"{path} exists and is left as it is: it is another file, or a sheet with entries "
                "that are not accepted yet. ",
                Mend.NAME_ANOTHER_SHEET,
            )
        ) from None


def _check_replaceable(path: Path, existing: Changes | None) -> None:
    if existing is not None and existing.changes:
        raise InputError(
            Message(
                f"{path} holds entries that are not recorded yet, and is left as it is. ",
                Mend.NAME_ANOTHER_SHEET,
            )
        )
