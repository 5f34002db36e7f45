"""Getting results into the ledger, even when it cannot be written for a while."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.home import home
from bo_campaign.ledger.rows import Trial
from bo_campaign.ledger.writer import LedgerWriter

T = TypeVar("T")

PATIENCE_SECONDS = 15
RETRY_SECONDS = 0.5


class Recorder:
    """Set `give_up` to end all waiting."""

    def __init__(
        self, campaign: Campaign, ledger: LedgerWriter, warn: Callable[[str], None]
    ) -> None:
        self._ledger, self._warn = ledger, warn
        # The second may well be on another disk.
        self._shelves = [campaign.state / "unrecorded", home() / "unrecorded"]
        self.give_up = threading.Event()

    def patiently(self, write: Callable[[], T]) -> T:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return write()
            except CampaignError:
                if time.monotonic() >= deadline or self.give_up.wait(RETRY_SECONDS):
                    raise

    def record(self, trial: Trial, **result: Any) -> Trial:
        """Takes the arguments of `LedgerWriter.record`.

        Raises CampaignError only once the result is in a file for the next run, or on `give_up`.
        """

        def write() -> Trial:
            return self._ledger.record(trial.id, **result)

        with suppress(CampaignError):
            return write()
        text = json.dumps({"params": trial.params, "result": result})
        self._warn(f"The ledger cannot be written. Holding trial {trial.id}: {text}")
        while True:
            shelved = self._shelve(trial, text)
            try:
                recorded = self.patiently(write)
            except CampaignError as error:
                if shelved:
                    raise CampaignError(
                        f"{error}\nThe results that it lacks are kept in {shelved.parent}, and "
                        "the next run records them."
                    ) from error
                if self.give_up.is_set():
                    raise
            else:
                self._clear(trial)
                return recorded

    def _files(self, trial: Trial) -> list[Path]:
        # Not from the ledger, which may be unreadable too. The moment of creation tells it apart
        # from other campaigns' trials.
        return [shelf / f"trial-{trial.id}-{trial.created:.6f}.json" for shelf in self._shelves]

    def _shelve(self, trial: Trial, text: str) -> Path | None:
        for file in self._files(trial):
            with suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                draft = file.with_suffix(".draft")
                draft.write_text(text)
                return draft.replace(file)
        return None

    def _clear(self, trial: Trial) -> None:
        for file in self._files(trial):
            with suppress(OSError):
                file.unlink()

    def record_shelved(self) -> None:
        """Record the results that an earlier run could not."""
        for trial in self._ledger.trials("pending", "running"):
            for file in self._files(trial):
                with suppress(OSError, ValueError):
                    self._ledger.record(trial.id, **json.loads(file.read_text())["result"])
                    self._clear(trial)
