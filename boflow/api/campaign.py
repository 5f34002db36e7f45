"""The front door to one campaign: its batches for the bench, its runs, and its MLflow copy."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from bo_campaign.errors import Outdated
from bo_campaign.folder import REPORT_NAME
from bo_campaign.lab import bench
from bo_campaign.lab.bench import SheetRequest, Suggestion
from bo_campaign.lab.writing import write_sheet
from bo_campaign.ledger.restoring import Restoration
from bo_campaign.record.trial import Trial
from bo_campaign.running.budget import Budget
from bo_campaign.running.chooser import Steps
from bo_campaign.running.display import WarningsOnly
from bo_campaign.running.ending import Limits
from bo_campaign.system.files import write_whole
from bo_core.problem.plate import well_position
from bo_core.records import History, Point
from boflow.api.recording import Recording

MADE_ELSEWHERE = (
    "The campaign has moved on since that page was shown, so no further batch was made. "
    "This is how it stands now."
)


@dataclass(frozen=True)
class Bench:
    """The `trials` of the latest sheet, and those still awaited from earlier ones.

    Of these, results are `waiting` to come. The `queued` ones go out with batch `next_number`.
    `warnings` name those that today's file rules out, and `ended` says why no batch will follow.
    """

    trials: list[Trial]
    waiting: list[Trial]
    queued: list[Trial]
    next_number: int
    warnings: list[str]
    ended: str | None


class Campaign(Recording):
    """`close` waits for MLflow to catch up. After `with`, that happens in the background."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._core.__exit__(*error)

    def close(self, wait: bool = True) -> None:
        self._core.close(wait)

    # The bench

    def bench(self, also: Collection[int] = ()) -> Bench:
        """The trials of the numbers `also` are among its trials, wherever they are from."""
        core, ledger = self._core, self._ledger
        awaited = bench.awaited_trials(core)
        waiting = [trial for trial in awaited if not trial.is_queued]
        latest = bench.latest_sheet(ledger, ("initial", "proposed", "manual"))
        named = [trial for trial in ledger.trials() if trial.id in also]
        trials = sorted(
            {trial.id: trial for trial in (*latest, *waiting, *named)}.values(),
            key=lambda t: (t.plate, well_position(t.well) if t.well else (0, t.batch), t.id),
        )
        stop = Budget(core).ended(ledger)
        return Bench(
            trials,
            waiting,
            [trial for trial in awaited if trial.is_queued],
            ledger.next_batch_number(),
            bench.still_allowed(core, trials)[1],
            stop.text if stop else None,
        )

    def suggest(self, request: SheetRequest, out: Path | None = None) -> Suggestion:
        """Write the next sheet, or the last one again while none of its trials has ended."""
        return bench.suggest_sheet(self._core, request, out)

    def next_batch(
        self, request: SheetRequest, number: int, on_step: Callable[[str], None]
    ) -> Suggestion:
        """Hand out the batch of that `number`, or raise Outdated if somebody else has.

        `on_step` hears of `fit`, `sample` and `choose` as each begins.
        """
        from bo_core import steps  # It loads torch.

        def step(name: str, *arguments: Any, **options: Any) -> Any:
            on_step(name)
            return getattr(steps, name)(*arguments, **options)

        def fit(problem: Any, history: History) -> Any:
            # This runs in the campaign's turn to choose, which a command may have had just before.
            if history.batch != number:
                raise Outdated(MADE_ELSEWHERE)
            return step("fit", problem, history)

        staged = Steps(fit, partial(step, "sample"), partial(step, "choose"))
        return bench.next_sheet(self._core, request, steps=staged)

    def sheet_file(self, suffix: str) -> tuple[str, bytes] | None:
        """The name and the content of a sheet of the `bench`, unless that is empty."""
        self._core.claim_ledger()
        if not (trials := bench.still_allowed(self._core, self.bench().trials)[0]):
            return None
        batch = max(trial.batch for trial in trials)
        name = Path(bench.sheet_name(self._core, batch)).with_suffix(suffix).name
        with tempfile.TemporaryDirectory() as folder:
            write_sheet(self.layout, self._ledger, trials, Path(folder, name))
            return name, Path(folder, name).read_bytes()

    # Runs in this process

    def optimize(
        self,
        function: Callable[[Point], Any],
        batches: int | None,
        trials: int | None,
        warn: Callable[[str], None],
        n_jobs: int = 1,
        timeout: float | str | None = None,
    ) -> None:
        limits, display = Limits(batches, trials), WarningsOnly(warn)
        if n_jobs == 1 and timeout is None:
            self._core.optimize(function, limits, display)
            return
        from bo_workers import side_by_side  # Other commands need no pools.

        side_by_side.optimize(self._core, function, limits, display, n_jobs, timeout)

    # The copy in MLflow, and the way back from damage

    def track(self) -> None:
        """Have MLflow follow the record."""
        self._core.track()

    def track_with(self, earlier: Campaign) -> None:
        """Go on with the process that follows an earlier version of this campaign."""
        self._core.mirror = earlier._core.mirror

    def sync(self, on_progress: Callable[[str], None]) -> str:
        """Bring MLflow up to date, and say so."""
        return self._core.mirror.sync(on_progress)

    def attach_report(self, page: str) -> None:
        """Give the campaign's MLflow run this report, if the campaign has a run."""
        if self.has_record() and os.access(self.state, os.W_OK):
            with suppress(OSError):
                write_whole(self.state / REPORT_NAME, page.encode())
                self._core.mirror.nudge()

    def restore(self, dry_run: bool = False) -> Restoration:
        return self._core.restore(dry_run)
