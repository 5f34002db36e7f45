"""Test functions with known minima. Each formula maps points (..., D) to values (...)."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bo_core.records import Point

Array = NDArray[np.float64]
Bounds = list[tuple[float, float]]

HARTMANN_WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
HARTMANN_RATES = {
    3: np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    6: np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
}
HARTMANN_CENTRES = {
    3: 1e-4
    * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]),
    6: 1e-4
    * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    ),
}
FOURIER_FEATURES = 2**14


def forrester(x: Array) -> Array:
    return (6 * x[..., 0] - 2) ** 2 * np.sin(12 * x[..., 0] - 4)


def branin(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def cosines(x: Array) -> Array:
    u = 1.6 * x - 0.5
    return 1 - (u**2 - 0.3 * np.cos(3 * np.pi * u)).sum(-1)


def dropwave(x: Array) -> Array:
    square = (x**2).sum(-1)
    return -(1 + np.cos(12 * np.sqrt(square))) / (0.5 * square + 2)


def eggholder(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1] + 47
    return -b * np.sin(np.sqrt(abs(b + a / 2))) - a * np.sin(np.sqrt(abs(a - b)))


def hartmann(x: Array) -> Array:
    dim = x.shape[-1]
    distances = (HARTMANN_RATES[dim] * (x[..., None, :] - HARTMANN_CENTRES[dim]) ** 2).sum(-1)
    return -np.exp(-distances) @ HARTMANN_WEIGHTS


def rosenbrock(x: Array) -> Array:
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2).sum(-1)


def ackley(x: Array) -> Array:
    funnel = 20 * np.exp(-0.2 * np.sqrt((x**2).mean(-1)))
    return 20 + math.e - funnel - np.exp(np.cos(2 * np.pi * x).mean(-1))


def levy(x: Array) -> Array:
    w = 1 + (x - 1) / 4
    rest, last = w[..., :-1], w[..., -1]
    return (
        np.sin(np.pi * w[..., 0]) ** 2
        + ((rest - 1) ** 2 * (1 + 10 * np.sin(np.pi * rest + 1) ** 2)).sum(-1)
        + (last - 1) ** 2 * (1 + np.sin(2 * np.pi * last) ** 2)
    )


def alpine2(x: Array) -> Array:
    return -(np.sqrt(x) * np.sin(x)).prod(-1)


def gsobol(x: Array) -> Array:
    return ((abs(4 * x - 2) + 1) / 2).prod(-1)


@functools.lru_cache(maxsize=4)
def fourier_features(dim: int, seed: int) -> tuple[Array, Array, Array]:
    """Frequencies (D, F), phases (F,) and weights (F,) of a Matérn-5/2 draw with ℓ = √D/4."""
    rng = np.random.default_rng([dim, seed])
    # The kernel's spectral density is a Student t with five degrees of freedom.
    spread = np.sqrt(5 / rng.chisquare(5, FOURIER_FEATURES)) / (math.sqrt(dim) / 4)
    frequencies = rng.standard_normal((dim, FOURIER_FEATURES)) * spread
    phases = rng.uniform(0, 2 * np.pi, FOURIER_FEATURES)
    weights = rng.standard_normal(FOURIER_FEATURES) * math.sqrt(2 / FOURIER_FEATURES)
    return frequencies, phases, weights


def gp_draw(x: Array, seed: int = 0) -> Array:
    frequencies, phases, weights = fourier_features(x.shape[-1], seed)
    return np.cos(x @ frequencies + phases) @ weights


@dataclass(frozen=True)
class Function:
    """A formula on its usual domain. A scalable one lists the one range that every axis has."""

    formula: Callable[[Array], Array]
    domain: Bounds
    minimum: Callable[[int], float | None]
    scalable: bool = False
    least_dim: int = 1

    def bounds(self, dim: int) -> Bounds:
        return self.domain * dim if self.scalable else self.domain


FUNCTIONS = {
    "forrester": Function(forrester, [(0, 1)], lambda _: -6.020740056),
    "branin": Function(branin, [(-5, 10), (0, 15)], lambda _: 5 / (4 * math.pi)),
    "cosines": Function(cosines, [(0, 1)] * 2, lambda _: -1.773214329),
    "dropwave": Function(dropwave, [(-5.12, 5.12)] * 2, lambda _: -1.0),
    "eggholder": Function(eggholder, [(-512, 512)] * 2, lambda _: -959.6406627),
    "hartmann3": Function(hartmann, [(0, 1)] * 3, lambda _: -3.862779787),
    "hartmann6": Function(hartmann, [(0, 1)] * 6, lambda _: -3.322368011),
    "rosenbrock": Function(rosenbrock, [(-5, 10)], lambda _: 0.0, scalable=True, least_dim=2),
    "ackley": Function(ackley, [(-32.768, 32.768)], lambda _: 0.0, scalable=True),
    "levy": Function(levy, [(-10, 10)], lambda _: 0.0, scalable=True),
    "alpine2": Function(alpine2, [(0, 10)], lambda dim: -(2.80813118**dim), scalable=True),
    "gsobol": Function(gsobol, [(-4, 6)], lambda dim: 2.0**-dim, scalable=True),
    "gp-draw": Function(gp_draw, [(0, 1)], lambda _: None, scalable=True),
}


def axis_names(dim: int) -> list[str]:
    return [f"x{axis}" for axis in range(dim)]


def coordinates(params: Point) -> Array:
    return np.array([params[name] for name in axis_names(len(params))], dtype=float)


def exact_outcomes(name: str, params: Point, draw: int = 0) -> dict[str, float]:
    """The outcomes of a function without noise. `draw` picks one of the `gp-draw` functions."""
    x = coordinates(params)
    y = gp_draw(x, draw) if name == "gp-draw" else FUNCTIONS[name].formula(x)
    if name == "hartmann6":
        return {"y": float(y), "l1": float(abs(x).sum()), "l2": float(np.linalg.norm(x))}
    return {"y": float(y)}


def add_noise(outcomes: Mapping[str, float], variance: float, seed: int) -> dict[str, float]:
    """Independent Gaussian noise on each outcome, fixed by the trial's seed."""
    rng = np.random.default_rng(seed)
    return {name: value + rng.normal(0, math.sqrt(variance)) for name, value in outcomes.items()}
