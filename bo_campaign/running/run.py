"""One run's hold on a campaign: which trials are due, and getting their results on record."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from bo_campaign.answers.breaches import ruled_out
from bo_campaign.config.file import CampaignFile
from bo_campaign.errors import CampaignError
from bo_campaign.folder import UNRECORDED_NAME, Hold
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import Trial
from bo_campaign.running.curve_watch import CurveWatch
from bo_campaign.running.suspects import add_suspect
from bo_campaign.system.git import git_commit
from bo_campaign.system.home import home
from bo_campaign.wording import counted
from bo_core.records import Typed, typed_texts
from bo_core.status import Status

T = TypeVar("T")

PATIENCE_SECONDS = 15
RETRY_SECONDS = 0.5


class Run:
    """Get one from `Campaign.running`. It starts by taking up what the last run left undone.

    While the ledger cannot be written, it waits. Set `give_up` to end all waiting.
    """

    def __init__(
        self, file: CampaignFile, ledger: LedgerWriter, hold: Hold, warn: Callable[[str], None]
    ) -> None:
        self.file, self.ledger, self.hold, self.warn = file, ledger, hold, warn
        self.give_up = threading.Event()
        self._failing_since: float | None = None
        self.curves = CurveWatch(file, ledger)

    def __enter__(self) -> Self:
        self._record_shelved()
        with self.ledger.transaction():
            self._requeue(self.ledger.take_set_aside())
            self._drop_ruled_out()
        self.ledger.start_clock()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with suppress(CampaignError), self.ledger.transaction():
            self._requeue()
        self.ledger.stop_clock()
        # It explains whatever else went wrong.
        if issubclass(error_type or Exception, Exception) and (moved := self.hold.displacement()):
            raise moved

    def due(self) -> list[Trial]:
        """The pending trials that are the run's to evaluate, in id order."""
        return [trial for trial in self.ledger.trials(Status.PENDING) if not trial.asked]

    def stop_requested(self) -> bool:
        return self.hold.stop_requested()

    def start(self, trial_id: int, pool: str = "") -> Trial | None:
        """The trial as it is now, marked as running. None if it is no longer pending."""
        self.curves.begin(trial_id)
        objective = self.file.config.objective
        commit = git_commit(self.file.folder) if objective and objective.is_users_code else None
        details = {"commit": commit} if commit else {}
        return self.retrying(partial(self.ledger.start, trial_id, pool, **details))

    def record(self, trial: Trial, slot: int = 0, **result: Any) -> Trial:
        """Record how an evaluation in `slot` ended. Takes the arguments of `LedgerWriter.record`.

        Raises CampaignError only once the result is in a file for the next run, or on `give_up`.
        """
        recorded = self._record(trial, slot, result)
        for name, why in self.file.goal.beyond_limits(recorded.outcomes).items():
            self.warn(f"Trial {trial.id}: {name} = {why}. It is kept. Check the objective.")
        return recorded

    def distrust(self, trial_ids: Collection[int], path: str) -> CampaignError:
        """Set aside the results of trials that shared a file. Gives the error that ends the run."""
        why = f"Trials that ran side by side rewrote {path}, so this result may be another's."

        def write() -> int:
            with self.ledger.operation("distrust", f"set aside the trials that shared {path}"):
                trials = [trial for trial in self.ledger.results() if trial.id in trial_ids]
                self.ledger.set_aside(
                    [self.ledger.update(t.id, status=Status.LOST, error=why) for t in trials]
                )
            return len(trials)

        lost, name = counted(self.retrying(write), "result"), self.file.document.name
        return CampaignError(
            f"Trials that ran side by side all rewrote {path}, so one may have read what another "
            f"wrote. Recorded as lost, and not believed: {lost}.\n\n"
            "Have each trial write into its own folder, which is {trial_dir} in a command and "
            "BOFLOW_TRIAL_DIR in the environment, or remove `pools` to run one at a time. "
            f"`boflow run {name}` then runs the lost trials again.\n"
            f"If no trial reads that file, add `shared: [{json.dumps(path)}]` under `objective`; "
            f"`boflow undo {name}` brings the results back."
        )

    def _write(self, trial: Trial, slot: int, result: dict[str, Any]) -> Trial:
        with self.ledger.transaction():
            recorded = self.ledger.record(trial.id, **result)
            if recorded.status.went_wrong and self.hold.displacement():
                self.ledger.set_aside([recorded])
            elif recorded.status is Status.FAILED:
                add_suspect(self.ledger, trial.id, slot)
            return self.ledger.trial(trial.id)

    def _record(self, trial: Trial, slot: int, result: dict[str, Any]) -> Trial:
        def write() -> Trial:
            self.curves.flush(now=True)
            recorded = self._write(trial, slot, result)
            self.curves.end(recorded)
            return recorded

        typed = typed_texts(result.get("outcomes") or {})
        text = json.dumps({"params": trial.params, "result": result, "typed": typed})
        # The open ledger follows a rename, but not a move to another disk.
        if result["status"] == "completed" and self.hold.displacement():
            self._shelve(trial, text)
        with suppress(CampaignError):
            recorded, self._failing_since = write(), None
            return recorded
        self.warn(f"The ledger cannot be written. Holding trial {trial.id}: {text}")
        while True:
            shelved = self._shelve(trial, text)
            try:
                recorded = self.retrying(write)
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

    def retrying(self, write: Callable[[], T]) -> T:
        """Try again while the ledger cannot be written. All writes share one spell of patience."""
        while True:
            try:
                written = write()
            except CampaignError:
                if (since := self._failing_since) is None:
                    since = self._failing_since = time.monotonic()
                    self.warn(f"The ledger cannot be written. Trying for {PATIENCE_SECONDS} s.")
                deadline = since + PATIENCE_SECONDS
                if self.give_up.wait(RETRY_SECONDS) or time.monotonic() >= deadline:
                    raise
            else:
                self._failing_since = None
                return written

    def _requeue(self, set_aside: Iterable[Trial] = ()) -> None:
        for trial in (*self.ledger.trials(Status.RUNNING), *set_aside):
            self.ledger.retry(trial.id)

    def _drop_ruled_out(self) -> None:
        for trial_id, why in ruled_out(self.file, self.ledger, self.due()).items():
            error = f"The edited campaign file rules it out: {why}"
            self.ledger.record(trial_id, Status.LOST, error=error)
            self.warn(f"Trial {trial_id} is dropped. {error}")

    def _shelf_folders(self) -> list[Path]:
        """The second may well be on another disk."""
        return [folder / UNRECORDED_NAME for folder in (self.file.state, home())]

    def _shelves(self, trial: Trial) -> list[Path]:
        return [folder / _shelf_name(trial) for folder in self._shelf_folders()]

    def _shelve(self, trial: Trial, text: str) -> Path | None:
        in_state, in_home = self._shelves(trial)
        for file in [in_home] if self.hold.displacement() else [in_state, in_home]:
            with suppress(OSError):
                file.parent.mkdir(parents=file == in_home, exist_ok=True)
                draft = file.with_suffix(".draft")
                draft.write_text(text)
                return draft.replace(file)
        return None

    def _clear(self, trial: Trial) -> None:
        for file in self._shelves(trial):
            with suppress(OSError):
                file.unlink()

    def _record_shelved(self) -> None:
        trials = {_shelf_name(trial): trial for trial in self.ledger.trials()}
        for folder in self._shelf_folders():
            for file in folder.glob("trial-*.json"):
                if trial := trials.pop(file.name, None):
                    with suppress(OSError, ValueError):
                        if trial.is_open:
                            self._write(trial, 0, _shelved_result(file))
                        self._clear(trial)


def _shelf_name(trial: Trial) -> str:
    """The moment of creation tells it from other campaigns' trials, without reading the ledger."""
    return f"trial-{trial.id}-{trial.created:.6f}.json"


def _shelved_result(file: Path) -> dict[str, Any]:
    shelved = json.loads(file.read_text())
    result = shelved["result"]
    for name, text in shelved.get("typed", {}).items():
        result["outcomes"][name] = Typed(result["outcomes"][name], text)
    return result
