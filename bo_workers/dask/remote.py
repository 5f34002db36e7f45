"""What runs on a Dask worker: a trial under the same supervisor as anywhere else."""

from __future__ import annotations

import os
import shutil
import socket
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from distributed import Event, Worker, get_client, get_worker
from distributed.core import Status

from bo_campaign.running.events import Evaluation, Progress, TrialError
from bo_campaign.system.addresses import is_relay
from bo_workers.dask.bundle import in_copy, unpack
from bo_workers.dask.gpus import gpus_of
from bo_workers.hardware import THREAD_VARIABLES, gpu_environment, thread_environment
from bo_workers.local import LocalSlot
from bo_workers.messages import Job

IDLE_SECONDS = 20.0
"""How long slots stay warm. An idle worker cannot tell a busy coordinator from a dead one."""

WORKER_DIED = "The Dask worker died."


@dataclass(frozen=True)
class RemoteJob:
    """A job on its way to a Dask worker, from one run of a campaign.

    A worker that sees the file `token` shares the campaign's folder. `artifacts` are patterns for
    the files that must come back from any other.
    """

    job: Job
    run_id: str
    token: str
    artifacts: list[str]
    resources: dict[str, float]
    slots: int
    code: bytes | None = field(repr=False)
    host: str = field(default_factory=socket.gethostname)


@dataclass(frozen=True)
class RemoteResult:
    """How a trial ended, its log, and all its steps: the last may still be on their way.

    `files` lie in `folder` on the worker at `address`, and are to be fetched.
    """

    evaluation: Evaluation
    log: bytes = b""
    steps: Sequence[Progress] = ()
    address: str = ""
    folder: str = ""
    files: Sequence[str] = ()


@dataclass
class WarmSlots:
    """One run's slots on this worker, keyed by their GPUs."""

    idle: list[tuple[tuple[int, ...], LocalSlot]] = field(default_factory=list)
    running: int = 0
    ended: bool = False
    timer: threading.Timer | None = None


_changed = threading.Condition()
_runs: dict[str, WarmSlots] = {}
_to_stop: set[Any] = set()
_gpus_in_use: Counter[int] = Counter()


def evaluate(request: RemoteJob) -> RemoteResult | None:
    """Run the trial, or return None to ask for the code."""
    worker = get_worker()
    key = worker.get_current_task()
    # When a worker dies, Dask runs its tasks again, finished ones too. Retrying is ours to do.
    begun = Event(key, get_client())
    if begun.is_set():
        return RemoteResult(Evaluation("lost", error=WORKER_DIED))
    scratch = Path(worker.local_directory, request.run_id)
    job = _place(request, scratch)
    if job is None:
        return None
    begun.set()
    if request.resources.get("GPU"):
        try:
            with _changed:
                gpus_of(worker)
        except TrialError as error:
            return RemoteResult(Evaluation.from_error(error))

    evaluation = Evaluation("lost", error="The Dask worker was stopped.")
    steps: list[Progress] = []
    with _slot(request, worker) as (warm, slot), closing(slot.run(job)) as attempt:
        try:
            while not warm.ended and _still_wanted(worker, key):
                if progress := next(attempt):
                    steps.append(progress)
                    worker.log_event(request.run_id, {**asdict(progress), "key": key})
                if key in _to_stop:
                    _to_stop.discard(key)
                    slot.stop(job.trial.id)
        except StopIteration as end:
            evaluation = end.value
    log = Path(job.log)
    output = log.read_bytes() if log.exists() else b""
    log.unlink(missing_ok=True)
    folder = job.trial.folder
    files = (
        _artifacts(Path(folder), request.artifacts) if folder != request.job.trial.folder else []
    )
    return RemoteResult(evaluation, output, steps, worker.address, folder, files)


def _artifacts(folder: Path, patterns: Sequence[str]) -> list[str]:
    matches = (match for pattern in patterns for match in folder.glob(pattern))
    files = (file for match in matches for file in (match, *match.rglob("*")) if file.is_file())
    return sorted({file.relative_to(folder).as_posix() for file in files})


def read_part(folder: str, name: str, start: int, size: int) -> bytes:
    with Path(folder, name).open("rb") as file:
        file.seek(start)
        return file.read(size)


def _still_wanted(worker: Worker, key: Any) -> bool:
    """The scheduler cancels the task of a trial that is interrupted, or whose client has gone."""
    task = worker.state.tasks.get(key)
    leaving = worker.status in (Status.closing, Status.closed)
    return not leaving and task is not None and task.state != "cancelled"


def stop(key: str, dask_worker: Worker) -> bool:
    """Have the task of this key stop its trial. False on a worker that is not running it."""
    if key in dask_worker.state.tasks:
        _to_stop.add(key)
    return key in dask_worker.state.tasks


def end_run(name: str, only_if_idle: bool = False) -> None:
    with _changed:
        warm = _runs.get(name)
        if warm is None or (only_if_idle and warm.running):
            return
        warm.ended = True
        _changed.wait_for(lambda: not warm.running)
        _runs.pop(name, None)
        if warm.timer:
            warm.timer.cancel()
    for _, slot in warm.idle:
        slot.close()


def _place(request: RemoteJob, scratch: Path) -> Job | None:
    """The job with this machine's paths: the campaign's own where the disk is shared."""
    job, code = request.job, scratch / "code"
    scratch.mkdir(exist_ok=True)
    job = replace(job, log=str(scratch / f"{job.trial.id}.log"))
    if job.mlflow_run and is_relay(job.mlflow_run[0]) and request.host != socket.gethostname():
        job = replace(job, mlflow_run=None)  # The relay listens on the coordinator's loopback.
    # The same path alone proves nothing: it may be a copy from last week.
    if os.path.isfile(request.token):
        objective, trial_folder = job.objective, job.trial.folder
    else:
        with _changed:
            if not code.exists():
                if request.code is None:
                    return None
                unpack(request.code, scratch / "unpacking")
                shutil.move(scratch / "unpacking", code)
        objective = in_copy(job.objective, code)
        trial_folder = str(scratch / "trials" / str(job.trial.id))
    os.makedirs(trial_folder, exist_ok=True)
    return replace(job, objective=objective, trial=replace(job.trial, folder=trial_folder))


@contextmanager
def _slot(request: RemoteJob, worker: Worker) -> Iterator[tuple[WarmSlots, LocalSlot]]:
    with _changed:
        warm = _runs.setdefault(request.run_id, WarmSlots())
        warm.running += 1
        gpus = _least_used_gpus(request, worker)
        _gpus_in_use.update(gpus)
        entry = next((entry for entry in warm.idle if entry[0] == gpus), None)
        if entry:
            warm.idle.remove(entry)
        else:
            names = ",".join(dict.fromkeys(gpus_of(worker)[index] for index in gpus))
            devices = gpu_environment(names) if gpus else {}
            entry = gpus, LocalSlot(_threads(request, worker) | devices)
    try:
        yield warm, entry[1]
    finally:
        with _changed:
            warm.idle.append(entry)
            warm.running -= 1
            _gpus_in_use.subtract(gpus)
            if warm.timer:
                warm.timer.cancel()
            warm.timer = threading.Timer(IDLE_SECONDS, end_run, (request.run_id, True))
            warm.timer.daemon = True
            warm.timer.start()
            _changed.notify_all()


def trials_at_once(threads: int, owned: Mapping[str, float], needed: Mapping[str, float]) -> int:
    """How many trials fit on a worker with these threads and resources."""
    fitting = (int(owned.get(label, 0) / need) for label, need in needed.items() if need)
    return min([threads, *fitting])


def _threads(request: RemoteJob, worker: Worker) -> dict[str, str]:
    """A slot's share of the worker's threads, in each variable that the user has not set."""
    threads = worker.state.nthreads
    sharers = trials_at_once(threads, worker.state.total_resources, request.resources)
    share = threads // max(1, min(sharers, request.slots))
    # A nanny sets some to 1, for tasks that each take one thread.
    unset = ("", "1") if worker.nanny else ("",)
    own = {name: os.environ.get(name, "") for name in THREAD_VARIABLES}
    return thread_environment(share, {name: n for name, n in own.items() if n not in unset})


def _least_used_gpus(request: RemoteJob, worker: Worker) -> tuple[int, ...]:
    """Places in `gpus_of` the worker."""
    if not (wanted := request.resources.get("GPU")):
        return ()
    by_use = sorted(range(len(gpus_of(worker))), key=_gpus_in_use.__getitem__)
    return tuple(sorted(by_use[: max(1, int(wanted))]))
