"""Where MLflow and Prefect keep their data when the user has no servers of their own.

Several machines may share this folder. SQLite's write-ahead log needs all of a database's users
on one machine, so MLflow's store does without the log, and Prefect's databases, which cannot,
each belong to one server at a time. Both rest on file locks.
"""

from __future__ import annotations

import hashlib
import os
import socket
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path, PurePath

import platformdirs
import psutil

from bo_campaign.masking import with_escaped_password

NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}
MACHINE_LOCAL_LOCKS = {
    *("nolock", "local_lock=all", "local_lock=posix"),  # NFS
    "localflock",  # Lustre
    "nobrl",  # SMB
    *("beegfs", "fuse.rclone", "fuse.sshfs"),
}
"""Mount options and file systems under which one machine does not see another's locks."""


def home() -> Path:
    """BOFLOW_HOME, or else the user's data folder. If it can be, it is made and kept private."""
    path = _home_path()
    with suppress(OSError):  # Whatever writes there says what is wrong with it.
        path.mkdir(0o700, parents=True, exist_ok=True)
        mode = path.stat().st_mode
        if mode & 0o077 and not mode & stat.S_ISVTX:  # A folder such as /tmp is not ours to close.
            path.chmod(0o700)
    return path


def _home_path() -> Path:
    folder = os.environ.get("BOFLOW_HOME") or platformdirs.user_data_dir("boflow", appauthor=False)
    return Path(folder).expanduser().resolve()


def database_home() -> Path:
    """The home folder, or this machine's own part of it where locks cannot guard a shared one."""
    return _database_home(_home_path())


@cache
def _database_home(folder: Path) -> Path:
    if MACHINE_LOCAL_LOCKS & set(mount_words(folder)):
        return folder / "hosts" / socket.gethostname()
    return folder


def mount_words(folder: PurePath) -> list[str]:
    """The type of the file system that holds a resolved folder, and then its mount options."""
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    # Of two mounts in one place the later counts: an automounted folder is listed as autofs first.
    mounts.sort(key=lambda mount: len(mount.mountpoint))
    return [mounts[-1].fstype, *mounts[-1].opts.split(",")] if mounts else [""]


def default_store() -> Path:
    """The SQLite file of our own MLflow store."""
    return database_home() / "mlflow.db"


def artifact_root() -> Path:
    return home() / "artifacts"


def tracking_uri() -> str:
    chosen = os.environ.get("MLFLOW_TRACKING_URI")
    return with_escaped_password(chosen) if chosen else f"sqlite:///{default_store()}"


def chosen_experiment() -> dict[str, str]:
    """MLflow's variable that names an experiment for all campaigns, if the user has set one."""
    for name in ("MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"):
        if value := os.environ.get(name):
            return {name: value}
    return {}


def destination_digest() -> str:
    """Tells the places apart that campaigns are copied to. A URI itself may hold a password."""
    destination = "\n".join([tracking_uri(), *chosen_experiment().values()])
    return hashlib.sha256(destination.encode(errors="replace")).hexdigest()


@contextmanager
def database_lock(file: Path, seconds: float) -> Iterator[None]:
    """A lock that dies with its process. Raises TimeoutError if it stays taken for `seconds`.

    It is SQLite's own, and so reaches as far as a database's: on GPFS `flock` stays on one machine.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(file, timeout=seconds)) as lock:
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise TimeoutError(f"{file} is locked by another process") from None
        yield


def silence_telemetry() -> None:
    """Call before importing Prefect or MLflow. Child processes inherit it."""
    os.environ.update(NO_TELEMETRY)
