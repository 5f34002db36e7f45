"""A campaign and all of its operations. The commands, the inbox, flows and Python adapt to it."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

from bo_campaign.answers.judging import Judge
from bo_campaign.answers.progress import best_settings
from bo_campaign.config.edits import check_edit
from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.folder import Holder, ledger_of, live_holder, request_trial_stop, run_lock, turn
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.restoring import Restoration, restore
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.masking import Mask
from bo_campaign.record import operations
from bo_campaign.record.changes import Change, Changes
from bo_campaign.record.trial import MAX_BATCH_SIZE, Operation, Trial
from bo_campaign.remedies import Mend
from bo_campaign.running import asked as asked_trials
from bo_campaign.running.attempts import to_run_on
from bo_campaign.running.budget import Budget, Plan
from bo_campaign.running.chooser import NextBatch, Steps
from bo_campaign.running.display import Display
from bo_campaign.running.ending import Ending, Limits
from bo_campaign.running.in_process import InProcess
from bo_campaign.running.loop import EventLoop
from bo_campaign.running.run import Run
from bo_campaign.running.stop_rules import Stop, StopReason
from bo_campaign.system.addresses import view_note
from bo_campaign.tracking import Mirror
from bo_core import cancelling
from bo_core.errors import InputError
from bo_core.messages import Message
from bo_core.records import CHECK, Point, Proposal
from bo_core.status import Status
from bo_core.stopping.checks import worth_checking


class Campaign(CampaignFile):
    """A campaign file with its ledger, its locks and its MLflow mirror.

    Operations take typed values, and an InputError's path names the field at fault. Each is one
    transaction, and any thread or process may call one, also during a run. With `dry_run`, an
    operation only works its changes out. `close` waits for MLflow to catch up, and after `with`
    it does so in the background.

    The constructor checks the file's keys alone, which is enough to read the ledger.
    `Campaign.open` checks everything. Neither creates anything.
    """

    def __init__(self, path: str | os.PathLike[str], text: str | None = None) -> None:
        super().__init__(path, text)
        self.ledger = Ledger(ledger_of(self.path), self.document.data)
        self.mirror = Mirror(self.ledger.path, self.document.name, self.claim_ledger)
        self._writer = LedgerWriter(self.ledger.path, self.document.data)
        self._run: Run | None = None
        self._same_measure = False
        self.edit_reason = ""
        """Why the file was edited, for the log."""

    @classmethod
    def open(
        cls, path: str | os.PathLike[str], text: str | None = None, same_measure: bool = False
    ) -> Self:
        """`same_measure` is the user's word that an edited objective reads what it read before."""
        campaign = cls(path, text)
        campaign._same_measure = same_measure
        campaign._check_edit(campaign.ledger)
        return campaign

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # A refused input changed nothing, and an interrupted user wants it all to end.
        if error_type is None or issubclass(error_type, CampaignError):
            self.mirror.leave()
        else:
            self.mirror.close(wait=False)

    def close(self, wait: bool = True) -> None:
        """End the mirror, by default once it has caught up. A later change starts it again."""
        self.mirror.close(wait)

    def track(self) -> None:
        """Have MLflow follow the ledger, unless it is known to hold all of it."""
        self.claim_ledger()
        if not (self.mirror.is_current() and view_note(self.state).exists()):
            self.mirror.nudge()

    @cached_property
    def mask(self) -> Mask:
        """Hides the secrets of the file and its earlier revisions in what leaves the folder."""
        return Mask([self.document.data, *(one.data for one in self.ledger.revisions())])

    def claim_ledger(self) -> None:
        """Make a copied campaign one of its own, before MLflow or a sheet hears of it."""
        if self._writer.is_open:
            return
        if self.ledger.recall("file", str(self.path)) != str(self.path):
            with turn(self, "opening"), self._writer.connected():
                self._writer.claim(self.path)

    def restore(self, dry_run: bool = False) -> Restoration:
        """Rebuild a damaged ledger from its backups, and say what that costs.

        The damaged file is kept, and a sound ledger is left as it is. Raises CampaignBusy during a
        run, and CampaignError if there is no sound backup. `Campaign.open` refuses a damaged
        ledger, so use the constructor.

        >>> print(*Campaign("reaction.yaml").restore().describe(), sep="\\n")
        """
        if not self.state.exists():
            return Restoration()
        self.mirror.close(wait=False)
        with run_lock(self), turn(self, "opening"):
            return restore(self.ledger.path, dry_run)

    def next_batch(
        self,
        budget: Budget,
        count: int | None = None,
        steps: Steps | None = None,
        *,
        own: Sequence[Proposal] = (),
        asked: bool = False,
        joins_queue: bool = False,
        then: Callable[[list[Trial]], None] = lambda _: None,
        **options: Any,
    ) -> NextBatch:
        """Choose up to `count` settings, as far as the budget allows, and commit them as pending.

        `own` proposals lead the batch, and `asked` trials belong to the caller. `options` go to
        the step `choose`. One batch is chosen at a time, so each allows for all that came before.
        With `joins_queue`, the queued trials are to go out in the same batch. What `then`
        records of the new trials is committed with them.
        """
        if (count or 0) > MAX_BATCH_SIZE:
            raise InputError(f"A batch has at most {MAX_BATCH_SIZE:,} settings. Ask for fewer.")
        with self.writing() as ledger, turn(self, "choice"):
            plan = budget.plan(ledger, count and count + len(own))
            if plan.count <= len(own):
                if last := self._last_checks(ledger, budget, plan, asked):
                    return NextBatch(last)
                no_room = Stop(StopReason.BUDGET, "the budget has no room for these trials")
                return NextBatch(stop=plan.stop or no_room)
            self.mirror.start()  # It loads MLflow while the model works.
            fit, sample, choose = steps or _plain_steps()
            history = replace(ledger.history(), left=budget.remaining(ledger))
            history = replace(history, pending=[*history.pending, *(one.params for one in own)])
            seconds: dict[str, float] = {}
            with _timed(seconds, "fit"):
                fitted = fit(self.problem, history)
            with _timed(seconds, "sample"):
                sampled = sample(fitted)
            with _timed(seconds, "choose"):
                batch = choose(sampled, plan.count - len(own), **options)
            cancelling.check()
            chosen = budget.affordable(ledger, batch.proposals, own)
            is_too_dear = len(chosen) < len(batch.proposals)
            chosen, pruned = (chosen, []) if asked or not self._run else to_run_on(ledger, chosen)
            whole = replace(
                batch, proposals=[*own, *chosen], exhausted=batch.exhausted and not is_too_dear
            )

            def commit() -> list[Trial]:
                with ledger.transaction():
                    trials = ledger.add_batch(whole, plan.kind, seconds, asked, joins_queue)
                    then(trials)
                    if is_too_dear and not (trials or pruned):
                        ledger.remember("too_dear", budget.funds_mark(ledger))
                    return [*trials, *(ledger.retry(trial.id) for trial in pruned)]

            trials = self._run.retrying(commit) if self._run else commit()
            self.mirror.nudge()
            nothing_left = Stop(StopReason.USED_UP, "the strategy found no setting to try")
            stop = None if trials else budget.spent(ledger) or nothing_left
        return NextBatch(trials, stop, batch, seconds)

    def _last_checks(
        self, ledger: LedgerWriter, budget: Budget, plan: Plan, asked: bool
    ) -> list[Trial]:
        """Pruned trials that run on before a run ends. They are within a budget of trials."""
        is_counted = plan.stop and plan.stop.reason is not StopReason.RULE
        if asked or not (self._run and is_counted) or budget.halt(ledger):
            return []
        points = worth_checking(self.problem, ledger.history(), is_last=True)
        checks = budget.affordable(ledger, [Proposal(point, CHECK) for point in points])
        pruned = to_run_on(ledger, checks)[1]
        return [self._run.retrying(partial(ledger.retry, trial.id)) for trial in pruned]

    def ask(
        self, count: int = 1, at: Mapping[str, Any] | None = None, lease: float | None = None
    ) -> NextBatch:
        """New trials for the caller to evaluate and tell. `at` holds some parameters fixed.

        One that is neither told nor heard of for `lease` seconds is lost.
        """
        count, seconds = operations.positive(count, "n"), asked_trials.checked_lease(lease)
        self.end_overdue()
        lease_out = partial(asked_trials.lease_out, self._writer, seconds=seconds)
        return self.next_batch(Budget(self), count, asked=True, at=at, then=lease_out)

    def step(self, trial_id: int, number: int, outcomes: Any) -> bool:
        """Add a step to a pending trial's curve. One that is not to go on is then stopped."""
        with self._changing() as ledger:
            return self._asked_steps.add(ledger, trial_id, number, outcomes)

    @cached_property
    def _asked_steps(self) -> asked_trials.AskedSteps:
        return asked_trials.AskedSteps(self.problem)

    def end_overdue(self) -> None:
        """Record the trials as lost whose leases have run out."""
        if asked_trials.overdue(self.ledger):
            with self._changing() as ledger:
                asked_trials.end_overdue(ledger)

    def tell(
        self, trial_id: int, outcomes: Any = None, *, dry_run: bool = False, **details: Any
    ) -> Changes:
        """Record how a trial ended. The `details`: `status`, `params`, `notes` and `records`."""
        status = Status.from_word(details.get("status") or Status.COMPLETED)
        if outcomes is None and status and not status.went_wrong:
            trial = self.ledger.trial(trial_id)
            if trial.is_open and trial.asked:  # Its steps may say it all.
                curve = self.ledger.curve(trial.id)
                outcomes = asked_trials.result_of(self.problem, trial, curve) or None
        tell = partial(operations.tell, record_names=self.config.records)
        return self._operate(tell, dry_run, trial_id, outcomes, **details)

    def add(
        self,
        recipes: Sequence[Mapping[str, Any]] = (),
        repeats: Iterable[int] = (),
        best: int | None = None,
        times: int = 1,
        dry_run: bool = False,
    ) -> Changes:
        """Queue `recipes`, `repeats` of trials or the `best` few settings, each `times` times."""
        if best is not None:
            count = operations.positive(best, "best")
            repeats = [*repeats, *best_settings(self.goal, self.ledger, count)]
        return self._operate(operations.add, dry_run, recipes, repeats, times)

    def confirm(self, setting: Point, reason: str, times: int) -> Changes:
        """Queue runs of a setting that may have been retired since it was tried."""
        own = [Proposal(setting, reason)]
        return self._operate(operations.queue, False, own, operations.positive(times, "n"))

    def amend(
        self, trial_id: int, values: Mapping[str, Any], reason: str = "", dry_run: bool = False
    ) -> Changes:
        """Set outcomes, settings, records, `status` or `notes` by name. None removes an outcome."""
        amend = partial(operations.amend, record_names=self.config.records)
        return self._operate(amend, dry_run, trial_id, values, reason)

    def exclude(self, trial_ids: Iterable[int], reason: str = "", dry_run: bool = False) -> Changes:
        """Keep trials on record, but neither learn from them nor wait for them."""
        return self._operate(operations.exclude, dry_run, trial_ids, reason)

    def retry(self, trial_ids: Iterable[int] | None = None, dry_run: bool = False) -> Changes:
        """Queue failed or lost trials again: those named, or else all that failed."""
        return self._operate(operations.retry, dry_run, trial_ids)

    def undo(
        self, operation_id: int | None = None, why: str = ""
    ) -> tuple[Operation, list[Change]]:
        """Revert an operation, by default the last that still stands."""
        with self._changing() as ledger:
            before = {trial.id: trial for trial in ledger.trials()}
            operation, trials = ledger.undo(operation_id, why)
        return operation, [Change(before[trial.id], trial) for trial in trials]

    def apply(self, changes: Changes) -> Changes:
        """Record changes that were worked out and shown before, or raise Outdated."""
        with self._changing() as ledger:
            operations.check_not_running(changes, is_live=self.holder() is not None)
            asked_trials.end_leases(ledger, (change.after for change in changes.changes))
            return ledger.apply(changes)

    def _operate(
        self, work_out: Callable[..., Changes], dry_run: bool, *arguments: Any, **options: Any
    ) -> Changes:
        if dry_run:
            return work_out(self.problem, self.ledger, *arguments, **options)
        with self._changing() as ledger:
            return self.apply(work_out(self.problem, ledger, *arguments, **options))

    @contextmanager
    def _changing(self) -> Iterator[LedgerWriter]:
        with self.writing() as ledger:
            with ledger.transaction():
                before = ledger.cursor()
                yield ledger
                changed = ledger.cursor() != before
            if changed:
                self.mirror.nudge()

    @contextmanager
    def writing(self) -> Iterator[LedgerWriter]:
        """The ledger, created or upgraded, with this version of the file on record."""
        ledger = self._writer
        with ExitStack() as stack:
            with ExitStack() as opening:
                if not ledger.is_open:
                    opening.enter_context(turn(self, "opening", create=True))
                stack.enter_context(ledger.opened(self.problem))
            if ledger.revision is None:
                with ledger.transaction():
                    ledger.claim(self.path)
                    self._check_edit(ledger)
                    ledger.use_revision(
                        self.document.text,
                        self.document.data,
                        self.knowledge.copies,
                        self.edit_reason,
                    )
            yield ledger

    def _check_edit(self, ledger: Ledger) -> None:
        with self.located():
            check_edit(self.problem, self.document.data, ledger, self._same_measure)

    @contextmanager
    def running(self, warn: Callable[[str], None]) -> Iterator[Run]:
        """Be the one process that evaluates trials. Raises CampaignBusy at once if one does."""
        with (
            run_lock(self) as hold,
            self.writing() as ledger,
            Run(self, ledger, hold, warn) as run,
        ):
            self._run = run
            self.mirror.stay()
            try:
                yield run
            finally:
                self._run = None
                if hold.displacement():  # The mirror knows the ledger by its old path.
                    self.mirror.close(wait=False)

    def optimize(
        self, function: Callable[[Point], Any], limits: Limits, display: Display
    ) -> Ending:
        """Run the campaign on a function, with one slot in this process."""
        budget = Budget(self, limits.batches, limits.trials, slots=1, automatic=True)
        with self.running(display.warn) as run:
            self.track()
            slot = InProcess(self, function, display.warn, self.mirror.nudge)
            ending = EventLoop(run, budget, limits, self.next_batch, slot, slot, display).turn()
            Judge(self, run.ledger.trials()).leading_verdict()  # for `status` and for MLflow
            return ending

    def stop_trial(self, trial_id: int) -> None:
        """Have the live run end one trial as stopped."""
        trial = self.ledger.trial(trial_id)
        if trial.status != "running" or self.holder() is None:
            raise InputError(Message(f"Trial {trial.id} is not running.", Mend.EXCLUDE_INSTEAD))
        request_trial_stop(self, trial.id)

    def holder(self) -> Holder | None:
        """The process that runs the campaign, if there is one."""
        return live_holder(self)


def _plain_steps() -> Steps:
    from bo_core import steps  # It loads torch.

    return Steps(steps.fit, steps.sample, steps.choose)


@contextmanager
def _timed(seconds: dict[str, float], step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[step] = time.perf_counter() - start
