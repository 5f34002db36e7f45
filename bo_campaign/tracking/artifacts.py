"""The files of a campaign's runs. Each has a tag that says which version of it was uploaded."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent import futures
from contextlib import suppress
from itertools import islice
from pathlib import Path

from bo_campaign.folder import LOG_NAME, trial_folder
from bo_campaign.masking import Mask
from bo_campaign.record.trial import Trial
from bo_campaign.tracking.runs import KnownRun, Runs, digest
from bo_campaign.tracking.store import root_cause

LOG_END_BYTES = 2**19
"""Of a longer log, this much of its start and of its end is uploaded."""
MAX_FILES = 1000
"""For each trial."""
MAX_TEXT_BYTES = 2**24
"""A larger file of a script's is taken for data, and not searched for secrets."""


class Artifacts:
    """Uploads files. If their store fails, `failure` says so, and the runs go on without them."""

    def __init__(self, runs: Runs, state: Path, mask: Mask) -> None:
        self.runs, self.state, self.mask = runs, state, mask
        self.failure = ""
        # Checkpoints may take minutes, in which scripts must still get their runs.
        self._uploader = futures.ThreadPoolExecutor(1)
        self._uploads: dict[tuple[str, str], futures.Future[bool]] = {}

    def put_text(self, run: KnownRun, name: str, text: str) -> None:
        tag, text = f"boflow.artifact.{name}", self.mask(text)
        if run.tags.get(tag) != digest(text) and self._upload_text(run, name, text):
            self.runs.log(run, tags={tag: digest(text)})

    def put_report(self, run: KnownRun, report: Path) -> None:
        version = report.exists() and str(report.stat().st_mtime_ns)
        if version and run.tags.get("boflow.report") != version and self._upload(run, report):
            self.runs.log(run, tags={"boflow.report": version})

    def put_logs(self, trials: Iterable[Trial], on_progress: Callable[[], None]) -> None:
        """The log of each trial that has ended."""
        tag = f"boflow.artifact.{LOG_NAME}"
        for trial in trials:
            run = self.runs.known.get(("trial", trial.id))
            if run is None or trial.is_open or tag in run.tags or self.failure:
                continue
            if self._upload_log(run, trial_folder(self.state, trial.id) / LOG_NAME):
                self.runs.log(run, tags={tag: digest(trial.finished)})
                on_progress()

    def put_checkpoints(self, trials: Iterable[Trial], patterns: Sequence[str]) -> None:
        """Begin to upload what `patterns` match in the trials' folders."""
        tag, version = "boflow.artifacts", digest(*patterns)
        for trial in trials if patterns else ():
            run = self.runs.known.get(("trial", trial.id))
            if run and run.tags.get(tag) != version and (run.id, version) not in self._uploads:
                folder = trial_folder(self.state, trial.id)
                self._uploads[run.id, version] = self._uploader.submit(
                    self._upload_matches, run, folder, patterns
                )
        self._tag_uploaded()

    def wait(self, on_progress: Callable[[], None]) -> None:
        while futures.wait(self._uploads.values(), timeout=1).not_done:
            on_progress()
        self._tag_uploaded()

    def _tag_uploaded(self) -> None:
        done = {
            run_id: version
            for (run_id, version), upload in self._uploads.items()
            if upload.done() and upload.result()
        }
        for run in self.runs.known.values():
            if run.id in done and run.tags.get("boflow.artifacts") != done[run.id]:
                self.runs.log(run, tags={"boflow.artifacts": done[run.id]})

    def _upload_matches(self, run: KnownRun, folder: Path, patterns: Sequence[str]) -> bool:
        """A folder that matches goes with all that it holds."""
        matches = (match for pattern in patterns for match in folder.glob(pattern))
        files = (file for match in matches for file in (match, *match.rglob("*")) if file.is_file())
        chosen = sorted(set(islice(files, MAX_FILES)))
        return bool(chosen) and all(
            self._upload_own(run, file, "/".join(file.parent.relative_to(folder).parts))
            for file in chosen
        )

    def _upload_own(self, run: KnownRun, file: Path, place: str) -> bool:
        """Upload a script's file. One of text, such as its saved arguments, is masked."""
        with suppress(OSError, UnicodeDecodeError):
            if file.stat().st_size <= MAX_TEXT_BYTES:
                text = self.mask.certain(file.read_bytes().decode())
                return self._upload_text(run, file.name, text, place)
        return self._upload(run, file, place)

    def _upload_log(self, run: KnownRun, log: Path) -> bool:
        try:
            data = _read_ends(log) if log.stat().st_size > 2 * LOG_END_BYTES else log.read_bytes()
        except OSError:
            return False
        text = self.mask(data.decode(errors="surrogateescape"))
        return bool(text) and self._upload_text(run, LOG_NAME, text)

    def _upload_text(self, run: KnownRun, name: str, text: str, place: str = "") -> bool:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(text.encode(errors="surrogateescape"))
            return self._upload(run, Path(folder, name), place)

    def _upload(self, run: KnownRun, file: Path, place: str = "") -> bool:
        if self.failure:
            return False
        try:
            self.runs.upload(run, file, place or None)
        except Exception as error:  # Each kind of store has errors of its own.
            store = self.runs.client.get_experiment(self.runs.experiment).artifact_location
            self.failure = f"{file.name} could not be put in {store} ({root_cause(error)})"
            return False
        return True


def _read_ends(log: Path) -> bytes:
    with log.open("rb") as file:
        start = file.read(LOG_END_BYTES)
        file.seek(-LOG_END_BYTES, os.SEEK_END)
        return start + b"\n[boflow: `boflow logs` has the middle of this log]\n" + file.read()
