"""Share this machine's cores and GPUs among slots."""

from __future__ import annotations

import os
from collections.abc import Mapping

from joblib import cpu_count

from bo_campaign.config.sections import PoolConfig
from bo_core.errors import InputError

DEVICES = "CUDA_VISIBLE_DEVICES"
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "LOKY_MAX_CPU_COUNT",
)


def visible_device(device: int | str) -> str | None:
    """A device's name for CUDA. Numbers count within an inherited list, as they do in torch."""
    if DEVICES not in os.environ:
        return str(device)
    inherited = [name.strip() for name in os.environ[DEVICES].split(",")]
    inherited = [name for name in inherited if name not in ("", "-1", "NoDevFiles")]
    if str(device).isdigit():
        return inherited[int(device)] if int(device) < len(inherited) else None
    return str(device) if device in inherited else None


def thread_environment(share: int, own: Mapping[str, str]) -> dict[str, str]:
    """The user's `own` values are kept, and their OMP_NUM_THREADS replaces the share."""
    threads = own.get("OMP_NUM_THREADS", "")
    return {
        name: own.get(name) or (threads if threads.isdigit() else str(share))
        for name in THREAD_VARIABLES
    }


def slot_environments(pools: Mapping[str, PoolConfig]) -> list[tuple[str, dict[str, str]]]:
    """For each slot on this machine, its pool's name and the variables that it sets."""
    local = {name: pool for name, pool in pools.items() if not pool.dask}
    share = max(1, cpu_count() // max(1, sum(pool.slots for pool in local.values())))
    shared = thread_environment(share, os.environ)
    if any(pool.devices for pool in local.values()):
        shared[DEVICES] = ""  # beside a GPU pool, CPU slots keep off its devices
    slots = []
    for name, pool in local.items():
        devices = [{DEVICES: _require(name, device)} for device in pool.devices or ()] or [{}]
        slots += [(name, shared | device) for device in devices * (pool.workers or 1)]
    return slots


def _require(pool: str, device: int | str) -> str:
    if (name := visible_device(device)) is None:
        raise InputError(
            f"device {device} is not within {DEVICES}='{os.environ[DEVICES]}'. Devices count "
            "from 0 along that list. Remove the device, or widen the variable.",
            ("pools", pool, "devices"),
        )
    return name
