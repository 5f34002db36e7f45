"""The slot of `optimize`: a function that runs on the caller's own thread, between the events."""

from __future__ import annotations

import copy
import time
import traceback
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from typing import Any

from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.record.trial import Trial
from bo_campaign.running.chooser import Chosen, NextBatch
from bo_campaign.running.events import Ended, Evaluation, Progress, Started, TrialError, summary_of
from bo_campaign.running.outcomes import read_step
from bo_campaign.running.steps import StepTally, is_kept
from bo_core.records import Point


class InProcess:
    """Both the loop's `Slots` and its `Tasks`. Work that is begun is done as events are asked for.

    So Ctrl-C reaches the function, and a verdict on one step comes before the next begins.
    """

    slots, steps, runs_beside = 1, None, False

    def __init__(
        self,
        file: CampaignFile,
        function: Callable[[Point], Any],
        warn: Callable[[str], None],
        on_result: Callable[[], None],
    ) -> None:
        self._goal, self._takes_best = file.goal, file.problem.take == "best"
        self._function, self._warn, self._on_result = function, warn, on_result
        self._work: list[Generator[object, None, None]] = []
        self._task: Future[None] = Future()
        self._stop: tuple[int, str] | None = None
        self._is_interrupted = False

    def evaluate(self, trial: Trial, slot: int) -> Future[None]:
        return self._begin(trial, is_on_record=True)

    def recheck(self, trial: Trial, slot: int) -> Future[None]:
        return self._begin(trial, is_on_record=False)

    def choose(self, choice: Callable[[], NextBatch]) -> None:
        def work() -> Generator[object, None, None]:
            yield Chosen(choice())

        self._work.append(work())

    def log(self, trials: list[Trial]) -> None:
        """Only Prefect keeps a table of each batch."""

    def next_event(self, seconds: float) -> object | None:
        if not self._work:
            time.sleep(seconds)
            return None
        if (event := next(self._work[0], None)) is None:
            del self._work[0]
        return event

    def stop(self, trial_id: int, reason: str, at_step: int = 0) -> None:
        self._stop = self._stop or (at_step, reason)

    def interrupt(self, trial_id: int) -> None:
        self._is_interrupted = True

    def close(self) -> None:
        while self._work:
            self._work.pop().close()
        if not self._task.done():
            self._task.set_result(None)

    def _begin(self, trial: Trial, is_on_record: bool) -> Future[None]:
        self._task, self._stop, self._is_interrupted = Future(), None, False
        self._work.append(self._events(trial, is_on_record, self._task))
        return self._task

    def _events(
        self, trial: Trial, is_on_record: bool, task: Future[None]
    ) -> Generator[object, None, None]:
        yield Started(trial.id, "")
        start, evaluation = time.perf_counter(), Evaluation("interrupted")
        try:
            if not self._is_interrupted:
                evaluation = yield from self._evaluation(trial)
        except CampaignError:
            raise
        except TrialError as error:
            evaluation = Evaluation.from_error(error)
        except Exception as error:
            status, summary = summary_of(error)
            failure = TrialError(f"{summary}\n{traceback.format_exc()}", status)
            evaluation = Evaluation.from_error(failure)
        if is_on_record and evaluation.status in ("failed", "lost"):
            first_line = (evaluation.error or "").partition("\n")[0]
            self._warn(f"Trial {trial.id} {evaluation.status}: {first_line}")
        task.set_result(None)
        yield Ended(trial.id, replace(evaluation, seconds=time.perf_counter() - start))
        self._on_result()

    def _evaluation(self, trial: Trial) -> Generator[Progress, None, Evaluation]:
        goal = self._goal
        tally = StepTally(goal if self._takes_best else None, trial.params)
        reported, why = self._function(copy.deepcopy(trial.params)), None
        if isinstance(reported, Generator):
            with closing(reported) as steps:
                reported, why = yield from self._follow(trial, steps, tally)
        if not is_kept(tally.count):
            yield Progress(trial.id, tally.count, tally.last)
        if why:
            return tally.stopped(goal, why)
        optional = [name for name, entry in goal.declared.items() if entry.when]
        outcomes = tally.result(reported, goal.outcomes, goal.declared, optional)
        return Evaluation("completed", outcomes)

    def _follow(
        self, trial: Trial, steps: Iterator[Any], tally: StepTally
    ) -> Generator[Progress, None, tuple[Any, str | None]]:
        """Returns what the generator gave last, and why it was stopped if it was."""
        reported = None
        while not (self._stop and self._stop[0] <= tally.count):
            try:
                reported = next(steps)
            except StopIteration as end:
                return (reported if end.value is None else end.value), None
            # An order for a step to come only waits to see whether the trial ends by itself.
            if self._stop and self._stop[0] == tally.count + 1:
                break
            if outcomes := read_step(reported, self._goal.outcomes):
                tally.add(outcomes)
                if is_kept(tally.count):
                    yield Progress(trial.id, tally.count, outcomes)
        return reported, self._stop[1] if self._stop else None
