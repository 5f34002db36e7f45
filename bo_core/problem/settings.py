"""The `model` section of a campaign."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bo_core import checks
from bo_core.errors import InputError, KeyPath
from bo_core.problem.priors import Prior, parse_priors


@dataclass(frozen=True)
class ModelSettings:
    """Chain lengths that are None follow the size of the problem."""

    inference: str = "mcmc"
    kernel: str = "matern52"
    device: str = "cpu"
    priors: dict[str, Prior] = field(default_factory=dict)
    noise: float | None = None
    samples: int = 8
    walkers: int | None = None
    steps: int | None = None
    warmup: int | None = None
    warp: bool = True
    feasibility: bool = True
    trend: bool = True

    @classmethod
    def parse(cls, definition: object) -> ModelSettings:
        given = checks.mapping(definition or {}, ("model",), "{inference: map}")
        checks.known_keys(given, _READERS, ("model",))
        return cls(**{k: _READERS[k](v, path=("model", k)) for k, v in given.items()})


def _device(value: object, path: KeyPath) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"cpu|cuda(:\d+)?", value):
        raise InputError(f"{checks.shown(value)} is no device. Use cpu, cuda or cuda:1.", path)
    return value


_READERS: dict[str, Callable[..., Any]] = {
    "inference": partial(checks.one_of, options=("mcmc", "map")),
    "kernel": partial(checks.one_of, options=("matern52", "rbf")),
    "device": _device,
    "priors": parse_priors,
    "noise": partial(checks.number, low=0),
    "samples": partial(checks.integer, low=1, high=256),
    "walkers": partial(checks.integer, low=8, high=1024),
    "steps": partial(checks.integer, low=1, high=100_000),
    "warmup": partial(checks.integer, low=1, high=100_000),
    "warp": checks.flag,
    "feasibility": checks.flag,
    "trend": checks.flag,
}
