"""The curves of running trials: getting their steps on record, and saying which are to stop."""

from __future__ import annotations

import time
from collections import defaultdict
from contextlib import suppress

from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.folder import take_trial_stops
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import CurveStep, Trial
from bo_core.stopping import Stopper

FLUSH_SECONDS = 0.25
"""Steps are committed together, at most this often: each commit waits for the disk."""


class CurveWatch:
    """Takes in the steps of one run's trials. It holds only those that are not yet committed."""

    def __init__(self, file: CampaignFile, ledger: LedgerWriter) -> None:
        self._file, self._ledger = file, ledger
        self._stopper = Stopper(file.problem, [trial.result for trial in ledger.results()])
        self._unwritten: dict[int, list[CurveStep]] = defaultdict(list)
        self._flushed = 0.0

    def begin(self, trial_id: int) -> None:
        """An attempt starts, and its curve with it."""
        self._stopper.end(trial_id)
        self._unwritten.pop(trial_id, None)

    def add(self, trial_id: int, step: CurveStep) -> str | None:
        """Why the trial should stop at this step, if it should."""
        self._unwritten[trial_id].append(step)
        if self._stopper.report(trial_id, step.number, step.outcomes):
            return None
        return f"Stopped early: at step {step.number} it was unlikely to become the best."

    def ordered_to_stop(self) -> dict[int, str]:
        """The trials that `boflow stop --trial` has named since the last call, and the reason."""
        return dict.fromkeys(take_trial_stops(self._file), "Stopped by `boflow stop`.")

    def flush(self, now: bool = False) -> None:
        """Steps that the ledger cannot take stay for the next call: only a result is urgent."""
        if self._unwritten and (now or time.monotonic() - self._flushed >= FLUSH_SECONDS):
            with suppress(CampaignError):
                with self._ledger.transaction():
                    for trial_id, steps in self._unwritten.items():
                        self._ledger.add_steps(trial_id, steps)
                self._unwritten.clear()
            self._flushed = time.monotonic()

    def end(self, trial: Trial) -> None:
        self._stopper.end(trial.id, trial.result if trial.is_result else None)
