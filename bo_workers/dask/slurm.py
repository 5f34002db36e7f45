"""The SLURM jobs of a pool: each is a Dask worker that takes one trial at a time."""

from __future__ import annotations

import logging
import shlex
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from dask_jobqueue import SLURMCluster

from bo_campaign.config.sections import PoolConfig
from bo_campaign.errors import CampaignError
from bo_workers.hardware import THREAD_VARIABLES

RESOURCES = {"trial": 1.0}
_NO_DASHBOARD = "127.0.0.1:0"


class SlurmJobs:
    """A scheduler in this process, and the pool's jobs. They know each other by new TLS keys."""

    def __init__(self, name: str, pool: PoolConfig, state: Path, job_name: str) -> None:
        assert pool.slurm
        if not shutil.which("sbatch"):
            raise CampaignError(f"The pool '{name}' finds no `sbatch`. Run this on a login node.")
        asked, self._count = pool.slurm, pool.workers or 1
        gpus = [f"--gres=gpu:{pool.per_trial}"] if "per_trial" in pool.model_fields_set else []
        (logs := state / "slurm").mkdir(exist_ok=True)
        # The jobs read the keys from here. Its name has no characters that their script would mind.
        self._keys = tempfile.TemporaryDirectory(prefix=".boflow-keys-", dir=Path.home())
        self._cluster = SLURMCluster(
            job_name=job_name,
            queue=asked.queue,
            account=asked.account,
            cores=asked.cores,
            memory=asked.memory,
            walltime=asked.walltime,
            interface=asked.interface,
            job_extra_directives=[
                *gpus,
                f"--output={shlex.quote(str(logs / '%j.log'))}",
                *asked.directives,
            ],
            # What suits the login node says nothing of a job's cores.
            job_script_prologue=[f"unset {' '.join(THREAD_VARIABLES)}", *asked.setup],
            # With -P, a `tasks.py` in the user's folder cannot hide ours.
            python=f"{shlex.quote(sys.executable)} -P",
            processes=1,
            nanny=False,
            worker_extra_args=[
                "--resources",
                "trial=1",
                "--no-dashboard",
                "--dashboard-address",
                _NO_DASHBOARD,
            ],
            scheduler_options={"dashboard": False, "dashboard_address": _NO_DASHBOARD},
            security=True,
            shared_temp_directory=self._keys.name,
            silence_logs=logging.CRITICAL,
        )
        self.address, self.security = self._cluster.scheduler_address, self._cluster.security
        try:
            self.replace_ended()
            self._cluster.sync(self._cluster._correct_state)  # It waits for sbatch's answers.
        except Exception as error:
            self.close()
            why = " ".join(str(error).rpartition("stderr:")[2].split())
            raise CampaignError(f"SLURM refuses the jobs of the pool '{name}': {why}") from None

    def replace_ended(self) -> None:
        self._cluster.scale(jobs=self._count)

    def close(self) -> None:
        """Cancel every job."""
        with suppress(Exception):
            self._cluster.close()
        self._keys.cleanup()
