"""Finding a file that trials which run side by side all rewrite, such as `best_model.pt`.

No system tells an ordinary process who wrote a file, so this looks at the folder now and then, and
notes which trials were running whenever a file's content was replaced. A file is private as long
as one trial, or one setting, was running each time. A cache is written once and a log only grows,
so neither is replaced a second time.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import stat
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from itertools import islice
from pathlib import Path

import psutil

from bo_campaign.record.trial import Trial
from bo_campaign.running.events import FileClash
from bo_core.records import Point
from objectives.files import SOURCE_SUFFIXES, is_own_folder, named_paths
from objectives.trial import ObjectiveSpec, TrialSpec

MAX_ENTRIES = 20_000
MAX_ENTRIES_OF_FOLDER = 2000
LOOK_SECONDS = 0.1
LOOKING_SHARE = 0.02
"""Of a run's time, at most this much goes into looking."""
BLOCK, BLOCKS = 4096, 16
_HARMLESS_SUFFIXES = {
    *SOURCE_SUFFIXES,
    *(".ipynb", ".md", ".docx", ".xlsx", ".html", ".pdf", ".png", ".svg"),  # people's own work
    *(".lock", ".pid", ".db-wal", ".db-shm", ".db-journal"),
}
_DATABASE = b"SQLite format 3"  # It has locks of its own.

Stamp = tuple[int, int]
"""A file's size, and the time of its last change in nanoseconds."""


@dataclass(frozen=True)
class Content:
    """Enough of a file to tell later whether it has only grown."""

    size: int
    head: bytes
    digest: bytes

    @classmethod
    def read(cls, path: str, size: int) -> Content:
        """That of the first `size` bytes, from blocks that are spread evenly over them."""
        with open(path, "rb") as file:
            head, digest = file.read(min(size, BLOCK)), hashlib.sha256()
            for start in range(0, size, max(BLOCK, size // BLOCKS)):
                file.seek(start)
                digest.update(file.read(min(BLOCK, size - start)))
        return cls(size, head, digest.digest())

    def is_replaced(self, path: str, now: Content) -> bool:
        if now.size < self.size:  # The same content may be half written.
            return not self.head.startswith(now.head)
        return Content.read(path, self.size) != self


@dataclass
class Writes:
    """What is known of one file. `owners` are the trials and settings that it may belong to."""

    content: Content | None = None
    owners: set[int | str] | None = None
    replacements: int = 0
    trials: set[int] = field(default_factory=set)  # those that ran while it changed
    overlapping: set[int] = field(default_factory=set)  # those that were not alone then

    def note_change(self, trials: dict[int, str]) -> None:
        self.trials.update(trials)
        if len(trials) > 1:
            self.overlapping.update(trials)

    def note_new_content(self, trials: dict[int, str]) -> None:
        settings = [setting for setting, count in Counter(trials.values()).items() if count == 1]
        owners: set[int | str] = {*trials, *settings}
        self.owners = owners if self.owners is None else self.owners & owners


class SharedFileWatch:
    """Calls `alarm` at the first such file. Any thread may call any method.

    Files that match `allowed` are passed over. `earlier` are the trials of earlier runs, since a
    deployment's step may be too short to see a file written twice.
    """

    def __init__(
        self,
        objective: ObjectiveSpec,
        allowed: Sequence[str],
        earlier: Sequence[Trial],
        alarm: Callable[[FileClash], None],
    ) -> None:
        self._folder, self._allowed = objective.folder, allowed
        self._earlier, self._alarm = earlier, alarm
        self._named = named_paths(objective)
        self._lock = threading.Lock()
        self._running: dict[int, str] = {}  # each trial's setting
        self._since_look: dict[int, str] = {}  # those that have run since the last look
        self._ended: set[int] = set()
        self._files: dict[str, Writes] = {}
        self._stamps = dict(self._scan())
        self._looked, self._took = time.monotonic(), 0.0
        self._is_over = False

    @contextmanager
    def watching(self, trial: TrialSpec) -> Iterator[None]:
        with self._lock:
            self._look()
            self._running[trial.id] = self._since_look[trial.id] = _setting(trial.params)
        try:
            yield
        finally:
            with self._lock:
                del self._running[trial.id]
                self._ended.add(trial.id)
                self._look()

    def glance(self) -> None:
        """Call it often, since a trial may remove the file before it ends. It never waits."""
        if time.monotonic() - self._looked >= LOOK_SECONDS and self._lock.acquire(blocking=False):
            try:
                self._look()
            finally:
                self._lock.release()

    def close(self) -> None:
        """With no later trial to tell by, a file counts as shared if the code names it."""
        with self._lock:
            self._took = 0.0
            self._look()
            for path in self._named:
                writes = self._files.get(path)
                if writes and writes.replacements and not self._is_over:
                    self._judge(path, writes)
            self._is_over = True

    def _look(self) -> None:
        began = time.monotonic()
        is_cheap = self._took < 0.002
        if self._is_over or not (is_cheap or began - self._looked >= self._took / LOOKING_SHARE):
            return
        stamps = dict(self._scan())
        for path, stamp in stamps.items():
            if stamp != self._stamps.get(path) and not self._is_harmless(path):
                with suppress(OSError):
                    self._note(path, stamp)
        self._stamps, self._since_look = stamps, dict(self._running)
        self._looked = time.monotonic()
        self._took = self._looked - began
        for path, writes in self._files.items():
            if writes.owners == set() and not self._is_over:
                self._judge(path, writes)

    def _note(self, path: str, stamp: Stamp) -> None:
        if not self._since_look:  # Something else writes it.
            self._files[path] = Writes()
            return
        now = Content.read(path, stamp[0])
        if now.head.startswith(_DATABASE) or not now.size:
            return
        writes = self._files.get(path) or self._files.setdefault(path, self._before_the_run(path))
        writes.note_change(self._since_look)
        if writes.content is None:
            writes.note_new_content(self._since_look)
        elif writes.content.is_replaced(path, now):
            writes.note_new_content(self._since_look)
            writes.replacements += 1
        elif now.size < writes.content.size:
            return
        writes.content = now

    def _before_the_run(self, path: str) -> Writes:
        writes = Writes()
        if path in self._stamps:
            written = self._stamps[path][1] / 1e9
            then = {
                trial.id: _setting(trial.params)
                for trial in self._earlier
                if trial.started and trial.finished and trial.started <= written <= trial.finished
            }
            if then:
                writes.note_change(then)
                writes.note_new_content(then)
        return writes

    def _judge(self, path: str, writes: Writes) -> None:
        # A file that the user saves now and then does not change during most trials.
        is_usual = len(writes.trials & self._ended) > len(self._ended) / 2
        if is_usual and writes.replacements and writes.overlapping and not _names_a_worker(path):
            self._is_over = True
            self._alarm(FileClash(self._shown(path), sorted(writes.overlapping)))

    def _shown(self, path: str) -> str:
        return Path(path.removeprefix(self._folder + os.sep)).as_posix()

    def _is_harmless(self, path: str) -> bool:
        name = self._shown(path)
        return (
            os.path.splitext(name)[1].lower() in _HARMLESS_SUFFIXES
            or any("cache" in part.lower() for part in Path(name).parts[-3:])
            or any(fnmatch(name, p) or fnmatch(name, f"{p.rstrip('/')}/*") for p in self._allowed)
        )

    def _scan(self) -> Iterator[tuple[str, Stamp]]:
        folders = [self._folder]
        for path in self._named:
            with suppress(OSError):
                status = os.stat(path)
                if stat.S_ISREG(status.st_mode):
                    yield path, (status.st_size, status.st_mtime_ns)
                elif stat.S_ISDIR(status.st_mode):
                    folders.append(path)
        yield from _files_in(folders)


def _files_in(roots: Iterable[str]) -> Iterator[tuple[str, Stamp]]:
    """Those nearest to a root come first, so that a large data set crowds out nothing."""
    folders, seen, left = deque(roots), set(), MAX_ENTRIES
    while folders and left > 0:
        if (folder := folders.popleft()) in seen:
            continue
        seen.add(folder)
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in islice(entries, MAX_ENTRIES_OF_FOLDER):
                left -= 1
                with suppress(OSError):
                    if entry.is_dir() and is_own_folder(entry.path):
                        folders.append(entry.path)
                    elif entry.is_file(follow_symlinks=False) and entry.name[0] != ".":
                        status = entry.stat()
                        yield entry.path, (status.st_size, status.st_mtime_ns)


def _setting(params: Point) -> str:
    return json.dumps(params, sort_keys=True)


def _names_a_worker(path: str) -> bool:
    """A function's worker runs trial after trial, so a file with its process id is its own."""
    ours = {str(process.pid) for process in psutil.Process().children(recursive=True)}
    return not ours.isdisjoint(re.findall(r"\d+", path))
