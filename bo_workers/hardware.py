"""Share this machine's cores and GPUs among slots."""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Mapping

from joblib import cpu_count

from bo_campaign.config.sections import PoolConfig
from bo_core.errors import InputError

DEVICES = "CUDA_VISIBLE_DEVICES"
NO_DEVICES = "-1"  # Windows takes an empty variable for none at all, and so shows every GPU.
DRIVER_SECONDS = 30
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "LOKY_MAX_CPU_COUNT",
)


def installed_gpus() -> dict[str, str] | None:
    """The UUID under each number and MIG name, as the driver has them. None if it cannot say."""
    try:
        listing = subprocess.run(
            ["nvidia-smi", "-L"], capture_output=True, timeout=DRIVER_SECONDS, check=True
        ).stdout.decode(errors="replace")
    except (OSError, subprocess.SubprocessError):
        return None
    gpus = dict(re.findall(r"^GPU (\d+):.*\(UUID: (.+)\)", listing, re.MULTILINE))
    return {**gpus, **{name: name for name in re.findall(r"UUID: (MIG-.+)\)", listing)}} or None


def inherited_devices() -> list[str] | None:
    """Those that this process was given. None if it may use any."""
    if DEVICES not in os.environ:
        return None
    names = [name.strip() for name in os.environ[DEVICES].split(",")]
    return [name for name in names if name not in ("", NO_DEVICES, "NoDevFiles")]


def gpu_environment(devices: str) -> dict[str, str]:
    """By default CUDA counts the fastest GPU first, and not in the order of nvidia-smi."""
    order = os.environ.get("CUDA_DEVICE_ORDER") or "PCI_BUS_ID"
    return {DEVICES: devices, "CUDA_DEVICE_ORDER": order}


def thread_environment(share: int, own: Mapping[str, str]) -> dict[str, str]:
    """The user's `own` values are kept, and their OMP_NUM_THREADS replaces the share."""
    threads = own.get("OMP_NUM_THREADS", "")
    return {
        name: own.get(name) or (threads if threads.isdigit() else str(share))
        for name in THREAD_VARIABLES
    }


def slot_environments(pools: Mapping[str, PoolConfig]) -> list[tuple[str, dict[str, str]]]:
    """For each slot on this machine, its pool's name and the variables that it sets."""
    local = {name: pool for name, pool in pools.items() if not pool.is_remote}
    share = max(1, cpu_count() // max(1, sum(pool.slots for pool in local.values())))
    shared = thread_environment(share, os.environ)
    installed = None
    if any(pool.devices for pool in local.values()):
        shared[DEVICES] = NO_DEVICES  # beside a GPU pool, CPU slots keep off its devices
        installed = installed_gpus()
    slots = []
    for name, pool in local.items():
        devices, size = (
            [_device(name, one, installed) for one in pool.devices or ()],
            pool.per_trial,
        )
        gpus = [
            gpu_environment(",".join(devices[i : i + size])) for i in range(0, len(devices), size)
        ]
        slots += [(name, shared | gpu) for gpu in (gpus or [{}]) * (pool.workers or 1)]
    return slots


def _device(pool: str, device: int | str, installed: Mapping[str, str] | None) -> str:
    """A device's name for CUDA. Numbers count within an inherited list, as they do in torch.

    Given a device that is not there, most scripts would train on the CPU without a word.
    """
    name, inherited, place = str(device), inherited_devices(), ("pools", pool, "devices")
    if inherited is not None:
        if name.isdigit() and int(name) < len(inherited):
            name = inherited[int(name)]
        elif name.isdigit() or name not in inherited:
            raise InputError(
                f"device {device} is not within {DEVICES}='{os.environ[DEVICES]}'. Devices count "
                "from 0 along that list. Remove the device, or widen the variable.",
                place,
            )
    # CUDA also takes the beginning of a UUID.
    if (
        installed
        and name not in installed
        and not any(u.startswith(name) for u in installed.values())
    ):
        raise InputError(
            f"this machine has no GPU {name}. nvidia-smi lists {', '.join(installed)}. "
            "Give some of those.",
            place,
        )
    return name
