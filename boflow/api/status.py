"""Where a campaign stands, and what to do next."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from bo_campaign.answers.breaches import breach_warnings
from bo_campaign.answers.judging import Judge, Leader
from bo_campaign.answers.progress import awaited_outcomes
from bo_campaign.campaign import Campaign
from bo_campaign.folder import Holder, last_holder
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import CurveStep
from bo_campaign.running.budget import Budget
from bo_campaign.running.stop_rules import Stop, StopReason
from bo_campaign.running.suspects import Suspects
from bo_campaign.serving import ScheduleNote, schedule_of
from bo_campaign.system import shell_line
from bo_campaign.wording import counted
from bo_core.status import Status

WAYS_ON = {
    StopReason.BUDGET: "raise `budget`",
    StopReason.USED_UP: "widen a range or add a choice",
    StopReason.RULE: "loosen `stop`",
}


@dataclass(frozen=True)
class CampaignStatus:
    """`best` is the answer, or the Pareto set. It is `provisional` until a model has judged it.

    `reason` says why nothing more is proposed, and `next` what to do. `budget` and `used` are by
    batches, trials, time, steps and cost.
    """

    name: str
    state: str
    reason: str | None
    next: str
    holder: dict[str, Any] | None
    schedule: dict[str, Any] | None
    goal: str
    trials: dict[str, int]
    batches: int
    budget: dict[str, float | None]
    used: dict[str, float]
    best: list[Leader]
    provisional: bool
    warnings: list[str]
    awaited: list[dict[str, Any]]
    running: list[dict[str, Any]]
    revisions: int


def status(campaign: Campaign, fit: bool = False) -> CampaignStatus:
    ledger, holder = campaign.ledger, campaign.holder()
    if fit and not holder:
        Judge(campaign, ledger.trials()).leading_verdict()
    budget = Budget(campaign, may_fit=False)
    with ledger.snapshot():
        trials, counts, stop = ledger.trials(), ledger.counts(), budget.ended(ledger)
        state, advice = _state(campaign, holder, stop, halted=budget.halt(ledger) is not None)
        schedule = schedule_of(campaign)
        if schedule and schedule.state == "active" and state in ("new", "paused", "interrupted"):
            state, advice = _on_schedule(campaign, state, advice)
        running = ledger.trials(Status.RUNNING) if holder else []
        counts[Status.PENDING] += counts[Status.RUNNING] - len(running)  # They will start again.
        counts[Status.RUNNING] = len(running)
        verdict = Judge(campaign, trials).known_verdict()
        leaders = [leader.trial for leader in verdict.leaders]
        return CampaignStatus(
            name=campaign.name,
            state=state,
            reason=stop.text if stop and state not in ("interrupted", "scheduled") else None,
            next=advice,
            holder={"host": holder.host, "pid": holder.pid} if holder else None,
            schedule=_schedule(schedule) if schedule else None,
            goal=campaign.goal.describe(),
            trials={name.value: counts[name] for name in Status if name.is_listed},
            batches=len({trial.batch for trial in trials if not trial.is_queued}),
            budget={
                "batches": budget.batches,
                "trials": budget.trials,
                "time": budget.time,
                "steps": budget.steps,
                "cost": budget.cost,
            },
            used={
                "batches": budget.batches_used(ledger),
                "trials": len(ledger.results()),
                "time": budget.time_used(ledger),
                "steps": ledger.steps_used(),
                "cost": budget.cost_used(ledger),
            },
            best=verdict.leaders,
            provisional=verdict.provisional,
            warnings=[*breach_warnings(campaign, leaders, trials), *_doubts(ledger)],
            awaited=[
                {"id": trial_id, "outcomes": names}
                for trial_id, names in awaited_outcomes(campaign.goal, ledger).items()
            ],
            running=[_running(ledger, trial.id) for trial in running],
            revisions=len(ledger.revisions()),
        )


def _on_schedule(campaign: Campaign, state: str, advice: str) -> tuple[str, str]:
    """The next step does what the user would be told to. It mends no objective, though."""
    if state == "paused" and _needs_mending(campaign):
        return state, advice
    file = shell_line(campaign.document.name)
    advice = f"Wait for its next step, or start one with `boflow trigger {file}`."
    return state if state == "interrupted" else "scheduled", advice


def _needs_mending(campaign: Campaign) -> bool:
    return not campaign.is_lab and bool(
        _doubts(campaign.ledger) or _all_went_wrong(campaign.ledger)
    )


def _all_went_wrong(ledger: Ledger) -> bool:
    trials = ledger.trials()
    return bool(trials) and not any(t.is_open or t.status is Status.COMPLETED for t in trials)


def _schedule(note: ScheduleNote) -> dict[str, Any]:
    """To a user, one that is pausing is paused: no further step will do anything."""
    return {**asdict(note), "state": "paused" if note.state == "pausing" else note.state}


def _doubts(ledger: Ledger) -> list[str]:
    """Sentences on the trials that the next run repeats or looks into, whatever the budget."""
    doubts, suspects = [], Suspects(ledger)
    if lost := ledger.set_aside_trials():
        error = lost[0].error.partition("\n")[0]
        doubts.append(
            f"Lost through no fault of their settings: {counted(len(lost), 'trial')}, which the "
            f"next run repeats. Trial {lost[0].id}: {error}"
        )
    if suspects.need_inquiry():
        failed = counted(len(suspects.trials()), "failed trial")
        doubts.append(f"Whether the settings are to blame for {failed} is still to be checked.")
    return doubts


def _running(ledger: Ledger, trial_id: int) -> dict[str, Any]:
    step = ledger.last_step(trial_id) or CurveStep(0, {})
    return {"id": trial_id, "step": step.number, "outcomes": step.outcomes}


def _state(
    campaign: Campaign, holder: Holder | None, ended: Stop | None, halted: bool
) -> tuple[str, str]:
    file, ledger = shell_line(campaign.document.name), campaign.ledger
    trials, waiting = ledger.trials(), len(ledger.trials(Status.PENDING, Status.RUNNING))
    if holder:
        return "running", f"Wait for {holder}, or end it with `boflow stop {file}`."
    killed = None if campaign.is_lab else last_holder(campaign)
    if ledger.trials(Status.RUNNING) or (killed and (waiting or not ended)):
        again = f"; {counted(waiting, 'unfinished trial')} will run first" if waiting else ""
        return "interrupted", (
            f"Its run{f', {killed},' if killed else ''} ended without a word, and every result is "
            f"kept. Resume it with `boflow run {file}`{again}."
        )
    if waiting and all(trial.asked for trial in trials if trial.is_open):
        return "waiting", (
            f"Record the results of the {counted(waiting, 'trial')} that `ask` gave out, with "
            f"`boflow tell {file} --trial ID NAME=VALUE`, or with `--status lost`."
        )
    if not campaign.is_lab and _all_went_wrong(ledger):
        return "paused", (
            f"No trial has succeeded. See why with `boflow logs {file} {trials[0].id}`, "
            f"mend that, then `boflow run {file}`."
        )
    awaited = _awaited(campaign) if campaign.is_lab else ""
    if awaited and not any(trial.is_open and not trial.queued for trial in trials):
        going_on = (
            f"see `boflow best {file}`" if ended and not waiting else f"`boflow suggest {file}`"
        )
        return "waiting", (
            f"{awaited}Record that with `boflow tell {file} SHEET`; `boflow suggest {file} "
            f"--pending` writes the sheet again. To go on without it, {going_on}."
        )
    if not campaign.is_lab and _doubts(ledger):
        return "paused", f"Mend what made the last trials fail, then `boflow run {file}`."
    if ended and (not waiting or (halted and not campaign.is_lab)):
        return "finished", (
            f"See the answer with `boflow best {file}` or `boflow report {file}`. "
            f"To go on, {WAYS_ON[ended.reason]} in the file."
        )
    if not campaign.is_lab:
        if not trials:
            return "new", f"Start it with `boflow run {file}`."
        again = f"; {counted(waiting, 'unfinished trial')} will run first" if waiting else ""
        return "paused", f"Resume it with `boflow run {file}`{again}."
    if waiting := sum(trial.is_open and not trial.queued for trial in trials):
        inbox = f", or put it in {campaign.config.inbox}" if campaign.config.inbox else ""
        return "waiting", (
            f"{awaited}Fill in the results of {counted(waiting, 'pending trial')} and record "
            f"them with `boflow tell {file} SHEET`{inbox}. "
            f"`boflow suggest {file} --pending` writes their sheet again."
        )
    if not trials:
        return "new", (
            f"Get the first batch with `boflow suggest {file}`. "
            f"If you have earlier results, first add them with `boflow import {file} TABLE`."
        )
    return "paused", f"Get the next batch with `boflow suggest {file}`."


def _awaited(campaign: Campaign) -> str:
    """A sentence on the outcomes that completed trials still lack, or nothing."""
    trials: dict[str, list[int]] = {}
    for trial_id, names in awaited_outcomes(campaign.goal, campaign.ledger).items():
        for name in names:
            trials.setdefault(name, []).append(trial_id)
    parts = [
        f"{name} of trial {', '.join(map(str, ids))}"
        if len(ids) <= 8
        else f"{name} of {counted(len(ids), 'trial')}"
        for name, ids in trials.items()
    ]
    return f"Still awaited: {'; '.join(parts)}. " if parts else ""
