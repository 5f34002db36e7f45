"""A pool on a Dask scheduler, as the coordinator sees it. A `slurm` pool has its own scheduler."""

from __future__ import annotations

import re
import threading
import time
import uuid
from collections.abc import Generator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from distributed import Client, KilledWorker

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.running.events import Evaluation, Progress, TrialError
from bo_workers.dask import remote
from bo_workers.dask.bundle import pack
from bo_workers.local import Attempt
from bo_workers.logfile import LogFile
from bo_workers.messages import Job
from objectives.trial import ObjectiveSpec

if TYPE_CHECKING:
    from bo_workers.dask.slurm import SlurmJobs

CONNECT_SECONDS = 10
QUEUE_SECONDS = 86_400
TICK = 0.2
LOOK_SECONDS = 2.0
PART_BYTES = 32 * 2**20


class Cluster:
    """Runs up to `slots` jobs at once, each from a thread of its own."""

    def __init__(self, name: str, campaign: Campaign, objective: ObjectiveSpec) -> None:
        self._name, self._config = name, campaign.config.pools[name]
        self._objective = objective
        self._artifacts = campaign.config.objective.artifacts if campaign.config.objective else []
        self._run = f"boflow-{uuid.uuid4().hex}"
        self._token = campaign.state / f".{self._run}"
        with suppress(OSError):  # Each trial would report it.
            self._token.touch()
        self._connecting = threading.Lock()
        self._steps: dict[str, SimpleQueue[Progress | None]] = {}  # by the key of a running task
        self._to_stop: set[int] = set()
        self._looked = 0.0
        self._vacant: float | None = None  # since when no worker has had the resources
        self._client: Client | None = None
        self._jobs: SlurmJobs | None = None
        try:
            if self._config.slurm:
                self._start_jobs(campaign)
            self.slots = self._config.workers or self._wait_for_workers()
            self._connected()
        except BaseException as error:
            self.close()
            if isinstance(error, TrialError):
                raise CampaignError(str(error)) from None
            raise

    def _start_jobs(self, campaign: Campaign) -> None:
        """From here on it is a Dask pool like any other, whose workers may queue for long."""
        from bo_workers.dask.slurm import RESOURCES, SlurmJobs

        pool, job_name = self._config, re.sub(r"[^\w.-]", "_", f"boflow-{campaign.name}"[:60])
        self._jobs = SlurmJobs(self._name, pool, campaign.state, job_name)
        wait = pool.wait if "wait" in pool.model_fields_set else QUEUE_SECONDS
        self._config = pool.model_copy(
            update={
                "dask": self._jobs.address,
                "resources": RESOURCES,
                "workers": pool.slots,
                "wait": wait,
            }
        )

    def run(self, job: Job) -> Attempt:
        try:
            answer = (yield from self._submit(job)) or (yield from self._submit(job, self._code))
        except TrialError as error:
            LogFile(job.log).note(f"{error.status}. {error}")
            return Evaluation.from_error(error)
        finally:
            self._to_stop.discard(job.trial.id)
        assert answer
        LogFile(job.log).write(answer.log)
        for name in answer.files:
            try:
                self._fetch(answer, name, Path(job.trial.folder))
            except Exception as error:  # The result stands without it.
                LogFile(job.log).note(
                    f"{name} could not be fetched from the Dask worker: {error!r}"
                )
        return answer.evaluation

    def _fetch(self, answer: remote.RemoteResult, name: str, folder: Path) -> None:
        target = folder / name
        draft = target.with_name(f".{target.name}.part")
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            while part := self._connected().run(
                remote.read_part,
                answer.folder,
                name,
                file.tell(),
                PART_BYTES,
                workers=[answer.address],
            )[answer.address]:
                file.write(part)
        draft.replace(target)

    def stop(self, trial_id: int) -> None:
        self._to_stop.add(trial_id)

    def close(self) -> None:
        """End our processes on every worker."""
        with suppress(OSError):
            self._token.unlink()
        client, self._client = self._client, None
        if client:
            self._leave(client)
        if jobs := self._jobs:
            self._jobs = None
            jobs.close()

    def _leave(self, client: Client) -> None:
        with suppress(Exception):  # workers end them unasked once we are gone
            if client.status == "running":
                client.run(
                    remote.end_run,
                    self._run,
                    on_error="ignore",
                    callback_timeout=CONNECT_SECONDS,
                )
        with suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)

    @cached_property
    def _code(self) -> bytes:
        return pack(self._objective)

    def _connected(self) -> Client:
        with self._connecting:
            if self._client and self._client.status == "running":
                return self._client
            if self._client:
                with suppress(Exception):
                    self._client.close(timeout=1)
            try:
                self._client = Client(
                    self._config.dask,
                    timeout=CONNECT_SECONDS,
                    set_as_default=False,
                    security=self._jobs and self._jobs.security,
                )
            except (OSError, ValueError) as error:
                raise TrialError(
                    f"The pool '{self._name}' finds no Dask scheduler at {self._config.dask} "
                    f"({error}). Start it with `dask scheduler`, or mend the address.",
                    "broken",
                ) from None
            self._client.subscribe_topic(self._run, self._receive_step)
            return self._client

    def _receive_step(self, event: tuple[float, dict[str, Any]]) -> None:
        _, message = event
        if steps := self._steps.get(message["key"]):
            steps.put(Progress(message["trial"], message["step"], message["outcomes"]))

    def _capacity(self, client: Client) -> int:
        """How many trials the workers that are now connected could run at once."""
        workers = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=30)
        return sum(
            remote.trials_at_once(worker["nthreads"], worker["resources"], self._config.resources)
            for worker in workers["workers"].values()
        )

    def _wait_for_workers(self) -> int:
        since = time.monotonic()
        while not (capacity := self._capacity(self._connected())):
            self._give_up_after(since)
            time.sleep(TICK)
        return capacity

    def _give_up_after(self, since: float) -> None:
        """Dask itself would wait for ever for a resource that no worker has."""
        if time.monotonic() - since < self._config.wait:
            return
        if self._jobs:
            raise TrialError(
                f"No SLURM job of the pool '{self._name}' has started in {self._config.wait:g} s. "
                "See `squeue` and the logs in the state folder's `slurm`, or raise the pool's "
                "`wait`.",
                "broken",
            )
        labels = ",".join(f"{label}={amount:g}" for label, amount in self._config.resources.items())
        raise TrialError(
            f"The pool '{self._name}' found no Dask worker{labels and f' with {labels}'} in "
            f"{self._config.wait:g} s. Start one with `dask worker {self._config.dask}"
            f"{labels and f' --resources {labels}'}`, or raise the pool's `wait`.",
            "broken",
        )

    def _submit(
        self, job: Job, code: bytes | None = None
    ) -> Generator[Progress | None, None, remote.RemoteResult | None]:
        """The result, or None from a worker that needs the code."""
        client = self._connected()
        key = f"boflow-{job.trial.id}-{uuid.uuid4().hex}"
        request = remote.RemoteJob(
            job,
            self._run,
            str(self._token),
            self._artifacts,
            self._config.resources,
            self.slots,
            code,
        )
        steps = self._steps[key] = SimpleQueue()
        future, passed_on = None, 0
        try:
            future = client.submit(
                remote.evaluate, request, key=key, resources=self._config.resources or None
            )
            future.add_done_callback(lambda _: steps.put(None))  # ends the wait below
            submitted = time.monotonic()
            while not (future.done() and steps.empty()):
                step = None
                with suppress(Empty):
                    step = steps.get(timeout=TICK)
                if step or not future.done():
                    passed_on = step.step if step else passed_on
                    yield step
                if job.trial.id in self._to_stop and not future.done():
                    answers = client.run(remote.stop, key, on_error="ignore", callback_timeout=30)
                    if any(answers.values()):
                        self._to_stop.discard(job.trial.id)
                if time.monotonic() - self._looked > LOOK_SECONDS:  # once for all slots
                    self._looked = time.monotonic()
                    if self._jobs:
                        self._jobs.replace_ended()
                    self._vacant = None if self._capacity(client) else self._vacant or self._looked
                if vacant := self._vacant:
                    self._give_up_after(max(vacant, submitted))
            answer = future.result(timeout=60)
            yield from (late for late in answer.steps if late.step > passed_on) if answer else ()
            return answer
        except TrialError:
            raise
        except KilledWorker:
            raise TrialError(remote.WORKER_DIED, "lost") from None
        except Exception as error:
            if future is not None and future.status == "error":
                raise TrialError(
                    f"A Dask worker cannot run trials: {error!r}. "
                    "Install the same versions of boflow and Dask there.",
                    "broken",
                ) from None
            raise TrialError(f"The Dask scheduler was lost: {error!r}.", "lost") from None
        finally:
            del self._steps[key]
            with suppress(Exception):
                if future is not None and client.status == "running":
                    done = future.done()
                    future.cancel()
                    if done:
                        client.sync(client.scheduler.event_clear, name=key, callback_timeout=30)
