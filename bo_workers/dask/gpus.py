"""Which GPUs a Dask worker's trials take. Dask only counts them."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, cycle, islice
from pathlib import Path

from distributed import Worker
from filelock import BaseFileLock, FileLock, Timeout

from bo_campaign.running.events import TrialError
from bo_workers.hardware import DEVICES, inherited_devices, installed_gpus

_claims: dict[str, list[str]] = {}  # by a worker's address
_locks: list[BaseFileLock] = []  # held until this process ends


def gpus_of(worker: Worker) -> list[str]:
    """A device for each unit of the worker's resource `GPU`.

    Workers on one machine that see the same devices, as with `--nworkers`, take different ones.
    """
    if worker.address not in _claims:
        owned, visible = max(int(worker.state.total_resources["GPU"]), 1), _visible()
        if visible == []:
            raise TrialError(
                f"The Dask worker {worker.address} offers the resource GPU, but its {DEVICES} "
                "hides every GPU. Start it without that variable, or without the resource.",
                "broken",
            )
        # A job of a cluster may see its own GPU under the same number as another job does.
        is_all = visible and len(visible) <= owned
        devices = cycle(visible) if visible and is_all else _unclaimed(worker, visible)
        _claims[worker.address] = list(islice(devices, owned))
    return _claims[worker.address]


def _visible() -> list[str] | None:
    if (inherited := inherited_devices()) is not None:
        return inherited
    return [name for name in installed_gpus() or () if name.isdigit()] or None


def _unclaimed(worker: Worker, visible: list[str] | None) -> Iterator[str]:
    """Claim one device after another. Once all are taken, each is shared by one worker more."""
    cluster = f"{os.path.expanduser('~')} {worker.scheduler.address}".encode(errors="replace")
    folder = Path(tempfile.gettempdir(), f"boflow-gpus-{hashlib.sha256(cluster).hexdigest()[:16]}")
    folder.mkdir(mode=0o700, exist_ok=True)
    for sharer in count():
        for device in visible or map(str, count()):
            lock = FileLock(folder / f"{device.encode().hex()}-{sharer}", thread_local=False)
            with suppress(Timeout):
                lock.acquire(blocking=False)
                _locks.append(lock)
                yield device
