"""When to choose and when to log: batch by batch, or whenever a slot is about to be free."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from statistics import fmean, median

from bo_campaign.record.trial import Trial

NEGLIGIBLE_WAIT = 0.02
"""Below this share of a trial's time, a slot had better wait for a choice that knows its result."""


def standby(slots: int, batch_size: int, choose_seconds: float, trial_seconds: float) -> int:
    """How many trials to keep ready: twice as many as end, on average, during one choice.

    At most one for each slot, or one batch: so many are chosen unseen in batch mode too.
    """
    if choose_seconds <= NEGLIGIBLE_WAIT * trial_seconds:
        return 0
    ending = slots * choose_seconds / max(trial_seconds, 1e-9)
    return min(math.ceil(2 * ending), max(slots, batch_size))


class Pacing:
    """Batch by batch: the next batch is chosen once every result of the last is in.

    With `fills_slots`, as `Budget` has it, no trial is chosen before a slot is free for it.
    """

    def __init__(
        self, slots: int, batch_size: int, replicates: int, fills_slots: bool = False
    ) -> None:
        self.slots, self.batch_size, self.replicates = slots, batch_size, replicates
        self.fills_slots = fills_slots
        self.choose_seconds: deque[float] = deque(maxlen=5)
        self.trial_seconds: deque[float] = deque(maxlen=4 * slots)

    def has_room(self, open_trials: int) -> bool:
        return open_trials == 0

    def settings_to_choose(self, open_trials: int, batches_left: float) -> int | None:
        """None leaves it to the budget: a full batch, or at first the whole initial design."""
        return None

    def as_batches(self, trials: int) -> float:
        """What the trials of one choice count for, in a step's limit."""
        return min(trials / (self.batch_size * self.replicates) if self.fills_slots else trials, 1)

    def to_log(self, ended: Sequence[Trial], still_open: Sequence[Trial]) -> list[list[Trial]]:
        """Those of the `ended` trials that make up whole batches."""
        whole = {trial.batch for trial in ended} - {trial.batch for trial in still_open}
        return [[trial for trial in ended if trial.batch == batch] for batch in sorted(whole)]


class AsyncPacing(Pacing):
    """Slots are refilled one by one, and `batch_size` settings count as a batch."""

    def _standby(self) -> int:
        if self.fills_slots or not (self.choose_seconds and self.trial_seconds):
            return 0
        choice, trial = median(self.choose_seconds), fmean(self.trial_seconds)
        return standby(self.slots, self.batch_size, choice, trial)

    def has_room(self, open_trials: int) -> bool:
        """The standby is topped up once half of it is gone. The other half lasts the choice."""
        ready = self._standby()
        return self.slots + ready - open_trials >= max(ready // 2, 1)

    def settings_to_choose(self, open_trials: int, batches_left: float) -> int | None:
        wanted = math.ceil((self.slots + self._standby() - open_trials) / self.replicates)
        return max(round(min(wanted, batches_left * self.batch_size)), 1)

    def as_batches(self, trials: int) -> float:
        return trials / (self.batch_size * self.replicates)

    def to_log(self, ended: Sequence[Trial], still_open: Sequence[Trial]) -> list[list[Trial]]:
        return [list(ended)] if self.as_batches(len(ended)) >= 1 else []
