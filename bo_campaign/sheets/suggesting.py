"""The next batch of a lab campaign, recorded first and then written to a sheet."""

from __future__ import annotations

import dataclasses
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import MAX_BATCH_SIZE
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import Trial
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.policy.budget import Budget
from bo_campaign.sheets.corrections import find_trials, read_recipe
from bo_campaign.sheets.dispensing import dispensable
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.telling import Telling, read_sheet
from bo_campaign.sheets.writing import FORMATS, write_sheet
from bo_core.errors import InputError
from bo_core.records import Batch, Proposal


@dataclass(frozen=True)
class Request:
    """`count` settings from the strategy, after the user's own `repeats` and `recipes`.

    `more` asks for a new batch even if the last has no result yet; `pending` for no new batch.
    """

    count: int | None = None
    repeats: Sequence[str] = ()
    recipes: Sequence[str] = ()
    more: bool = False
    pending: bool = False


@dataclass
class Suggestion:
    """Without trials, `reason` says why there are none. `kept`: the sheet was there already."""

    trials: list[Trial] = field(default_factory=list)
    path: Path | None = None
    is_new: bool = False
    kept: bool = False
    reason: str = ""
    warnings: list[str] = field(default_factory=list)


def sheet_name(campaign: Campaign, batch: int) -> str:
    return f"{campaign.path.stem}-batch-{batch}.xlsx"


def latest_batch(ledger: Ledger, kinds: Sequence[str] = ("initial", "proposed")) -> list[Trial]:
    numbers = [batch.number for batch in ledger.batches() if batch.kind in kinds]
    return [trial for trial in ledger.trials() if numbers and trial.batch == numbers[-1]]


def suggest_sheet(
    campaign: Campaign, ledger: LedgerWriter, request: Request, out: Path | None = None
) -> Suggestion:
    if (request.count or 0) > MAX_BATCH_SIZE:
        raise InputError(f"A batch has at most {MAX_BATCH_SIZE:,} settings. Give a smaller -n.")
    own = _own_proposals(campaign, ledger, request)
    if request.pending:
        trials, name = ledger.trials("pending"), f"{campaign.path.stem}-pending.xlsx"
        if not trials:
            return Suggestion(reason="no trial is pending")
    else:
        trials = [] if request.more else _untouched_batch(ledger, own)
        name = sheet_name(campaign, trials[0].batch if trials else len(ledger.batches()))
    path = out or Path(campaign.document.name).parent / name
    _check_place(path)
    existing = _existing_sheet(campaign, ledger, path)
    if existing is not None and {t.id for t in existing.trials} == {t.id for t in trials}:
        return Suggestion(trials, path, kept=True)
    _check_replaceable(path, existing)
    suggestion = Suggestion(trials) if trials else next_batch(campaign, ledger, request.count, own)
    if suggestion.trials:
        # Choosing took a while, in which somebody may have saved results there.
        _check_replaceable(path, _existing_sheet(campaign, ledger, path))
        if existing is not None:
            shutil.copy2(path, free_name(campaign.state / "replaced-sheets", path.name))
        write_sheet(Layout(campaign), ledger, suggestion.trials, path)
        suggestion.path = path
    return suggestion


def next_batch(
    campaign: Campaign, ledger: LedgerWriter, count: int | None, own: Sequence[Proposal] = ()
) -> Suggestion:
    """Record the user's own proposals and, unless they stand alone, the strategy's."""
    if own and count is None:
        return Suggestion(ledger.add_batch(Batch(list(own)), "manual"), is_new=True)
    budget = Budget(campaign)
    plan = budget.plan(ledger, count and count + len(own))
    if plan.count <= len(own):
        return Suggestion(reason=plan.reason or "the budget has no room for these trials")

    from bo_core.steps import choose, fit, sample

    problem, history = campaign.problem, ledger.history()
    pending = [*history.pending, *(proposal.params for proposal in own)]
    times = [time.perf_counter()]
    fitted = fit(problem, dataclasses.replace(history, pending=pending))
    times.append(time.perf_counter())
    beliefs = sample(fitted)
    times.append(time.perf_counter())
    batch = choose(beliefs, plan.count - len(own))
    times.append(time.perf_counter())
    proposals = batch.proposals
    if campaign.config.candidates is None:
        taken = [*pending, *(result.params for result in history.results)]
        proposals = dispensable(problem.space, proposals, taken)
    seconds = {step: times[i + 1] - times[i] for i, step in enumerate(("fit", "sample", "choose"))}
    batch = dataclasses.replace(batch, proposals=[*own, *proposals])
    trials = ledger.add_batch(batch, plan.kind, seconds)
    reason = "" if trials else budget.spent(ledger) or "the strategy found no setting to try"
    return Suggestion(trials, is_new=True, reason=reason, warnings=batch.warnings)


def _own_proposals(campaign: Campaign, ledger: Ledger, request: Request) -> list[Proposal]:
    space = campaign.problem.space
    own = [
        Proposal(trial.params, f"repeat of trial {trial.id}")
        for text in request.repeats
        for trial in find_trials(ledger, [text])
    ]
    own += [Proposal(read_recipe(campaign, text), "your own recipe") for text in request.recipes]
    if request.pending and (own or request.count or request.more):
        raise InputError("--pending lists the trials that there are. Give it with --out alone.")
    for name, parameter in space.parameters.items():
        values = {proposal.params[name] for proposal in own if name in proposal.params}
        if parameter.shared and values and (len(values) > 1 or request.count):
            raise InputError(
                f"'{name}' is shared by a whole batch, and these rows need different values of "
                "it. Ask for each repeat or recipe on its own, without -n."
            )
    return own


def _untouched_batch(ledger: Ledger, own: Sequence[Proposal]) -> list[Trial]:
    """The batch that answered this same request, if no trial of it has ended yet."""
    trials = latest_batch(ledger, ("initial", "proposed", *(["manual"] if own else [])))
    asked = [(proposal.params, proposal.reason) for proposal in own]
    if [(trial.planned, trial.reason) for trial in trials[: len(own)]] != asked:
        return []
    return trials if all(trial.is_open for trial in trials) else []


def _check_place(path: Path) -> None:
    if path.suffix.lower() not in FORMATS or path.is_dir():
        raise InputError(f"{path}: a sheet is a file whose name ends in .xlsx or .csv.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it, or name another.")


def _existing_sheet(campaign: Campaign, ledger: Ledger, path: Path) -> Telling | None:
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        return read_sheet(campaign, ledger, path)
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
