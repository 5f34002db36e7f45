"""The one folder that the page serves: its campaigns, its tables, and the files handed in."""

from __future__ import annotations

import hashlib
import re
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from bo_core.errors import InputError, KeyPath
from boflow.api import Campaign
from boflow.api.starting import CAMPAIGN_SUFFIXES, MAX_FILE_BYTES, SIDE_TABLES, record_files
from boflow.api.system import free_name, write_whole
from boflow.api.values import LocatedError

TABLE_SUFFIXES = (".xlsx", ".xlsm", ".csv", ".tsv", ".txt", ".gz")
UPLOAD_SECONDS = 30 * 86400


class NotHere(LookupError):
    """An address names something that the folder does not hold."""


class Folder:
    """Nothing is read or written outside `path`, wherever a link or a campaign file points."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        if not self.path.is_dir():
            raise InputError(f"{path}: there is no such folder. Create it, or name another.")
        self._lock = threading.Lock()
        self._opened: dict[str, tuple[object, Campaign]] = {}

    def inside(self, path: Path, place: KeyPath = ()) -> Path:
        """The path itself, unless it leads out of the folder."""
        with suppress(OSError, ValueError, RuntimeError):
            # By its spelling first: on Windows, resolving \\host\share would call that host.
            if path.is_relative_to(self.path) and path.resolve().is_relative_to(self.path):
                return path
        raise InputError(
            f"{path.name} lies outside the folder {self.path.name}, and the page reads nothing "
            "there. Put a copy in the folder.",
            place,
        )

    def own(self, *parts: str) -> Path:
        """A place for the page's drafts and uploads."""
        return self.inside(self.path.joinpath(".boflow-app", *parts))

    def _files(self, suffixes: tuple[str, ...]) -> list[Path]:
        files = [
            path
            for path in self.path.iterdir()
            if path.suffix.lower() in suffixes and not path.name.startswith((".", "~$"))
        ]
        own = [path for path in files if path.is_file() and path.resolve().parent == self.path]
        return sorted(own, key=lambda path: path.name.casefold())

    def tables(self) -> list[str]:
        return [path.name for path in self._files(TABLE_SUFFIXES)]

    def campaigns(self) -> list[str]:
        """The names of the campaign files, valid or not. Other YAML files are left out."""
        return [path.name for path in self._files(CAMPAIGN_SUFFIXES) if _is_campaign(path)]

    def file(self, name: str) -> Path:
        for path in self._files(CAMPAIGN_SUFFIXES):
            if path.name == name:
                return path
        raise NotHere(name)

    def campaign(self, name: str) -> Campaign:
        """The same object for as long as its file, its ledger and its tables are unchanged."""
        path = self.file(name)
        with self._lock:
            stamp, known = self._opened.get(name, (None, None))
        if known and stamp == self._stamp(known):
            return known
        stamp = self._stamp(Campaign(path))
        campaign = Campaign.open(path)
        with self._lock:
            if name in self._opened:  # One process keeps MLflow up to date with all of them.
                campaign.track_with(self._opened[name][1])
            self._opened[name] = stamp, campaign
        return campaign

    def opened(self, path: Path) -> Campaign:
        """The campaign at `path`, for a caller that keeps it."""
        self._confined(Campaign(path))
        return Campaign.open(path)

    def tried(self, path: Path, text: str) -> Campaign:
        """The campaign that `path` would be with that text. Nothing is written."""
        self._confined(Campaign(path, text))
        return Campaign.open(path, text)

    def state(self, path: Path) -> Path:
        """The state folder of the campaign file at `path`."""
        state = self.inside(record_files(self.inside(path).resolve())[0])
        for entry in state.iterdir() if state.is_dir() else ():
            if entry.is_symlink():
                self.inside(entry)
        return state

    def _confined(self, campaign: Campaign) -> list[Path]:
        """Every file that the campaign reads."""
        self.state(campaign.path)
        paths = [campaign.path, record_files(campaign.path)[1]]
        for place, path in campaign.named_files():
            with campaign.located():
                paths.append(self.inside(path, place))
            if path.suffix.lower() in CAMPAIGN_SUFFIXES:
                self.state(path)
                paths.append(record_files(path.resolve())[1])
        return paths

    def _stamp(self, campaign: Campaign) -> object:
        marks = []
        for path in self._confined(campaign):
            for part in (path, path.with_name(f"{path.name}-wal")):
                with suppress(OSError):
                    if size := (status := part.stat()).st_size:
                        marks.append((part, size, status.st_mtime_ns))
        # A quick edit may leave the size and the time as they were.
        return marks, version(campaign.path)

    def release(self, name: str, wait: bool = True) -> None:
        """Let go of a campaign, by default once MLflow has caught up."""
        with self._lock:
            _, campaign = self._opened.pop(name, (None, None))
        if campaign:
            campaign.close(wait)

    def close(self) -> None:
        for name in list(self._opened):
            self.release(name)

    def receive(self, name: str, stream: BinaryIO) -> str:
        """Keep a table that is handed in, and return the key to it. Equal files get one key."""
        name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[\\/]", name)[-1]).strip(" .")[-80:]
        if not name.lower().endswith(TABLE_SUFFIXES):
            raise InputError(
                f"{name or 'That'} is not a table. Save it as an Excel workbook (.xlsx) or as .csv."
            )
        content = stream.read()
        digest = hashlib.sha256(name.encode(errors="replace"))
        digest.update(content)
        key = digest.hexdigest()[:16]
        self._drop_old_uploads()
        write_whole(self.own("uploads", key, name), content)
        return key

    def upload(self, key: str) -> Path:
        if re.fullmatch("[0-9a-f]{16}", key):
            for path in self.own("uploads", key).glob("[!.]*"):
                return self.inside(path)
        raise NotHere(key)

    def adopt(self, key: str) -> str:
        """Make an upload a table of the folder, and return its name. No file is replaced."""
        upload = self.upload(key)
        path = self.path / upload.name
        if upload.name not in self.tables() or path.read_bytes() != upload.read_bytes():
            path = self.inside(free_name(self.path, upload.name))
            write_whole(path, upload.read_bytes())
        return path.name

    def _drop_old_uploads(self) -> None:
        for path in self.own("uploads").glob("*/*"):
            if path.lstat().st_mtime < time.time() - UPLOAD_SECONDS:
                shutil.rmtree(path.parent, ignore_errors=True)


def version(path: Path) -> str:
    """Changes whenever a campaign file's content does."""
    return hashlib.sha256(_start(path)).hexdigest()[:16]


def _start(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(MAX_FILE_BYTES)
    return b""


def _is_campaign(path: Path) -> bool:
    text = _start(path).replace(b"\0", b"").decode("ascii", "ignore")  # in any encoding
    has_keys = all(re.search(rf"""\b{key}["']?\s*:""", text) for key in ("parameters", "goal"))
    return has_keys or record_files(path)[0].exists()


def is_about_a_table(error: Exception) -> bool:
    """Whether a campaign fails for a source or a side table, which the set-up form can drop."""
    path = error.entry.path if isinstance(error, LocatedError) else ()
    return path[:1] == ("learn_from",) or (len(path) > 2 and path[2] in SIDE_TABLES)
