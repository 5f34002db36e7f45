"""The problems that `auto`'s defaults are tuned on. None is reported, and nor are their seeds."""

from __future__ import annotations

import functools
import itertools
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.problems import entry, table
from benchmarks.task import Task, box
from objectives.builtin.functions import Array, Bounds, coordinates, gp_draw

SEEDS = range(1000, 1010)
SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4])
SHEKEL_CENTRES = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])


def ranks(x: Array) -> Array:
    return np.arange(1.0, len(x) + 1)


def griewank(x: Array) -> float:
    return 1 + (x**2).sum() / 4000 - np.cos(x / np.sqrt(ranks(x))).prod()


def rastrigin(x: Array) -> float:
    return (10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum()


def michalewicz(x: Array) -> float:
    return -(np.sin(x) * np.sin(ranks(x) * x**2 / np.pi) ** 20).sum()


def styblinski(x: Array) -> float:
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def shekel(x: Array) -> float:
    return -(1 / (((x - SHEKEL_CENTRES) ** 2).sum(-1) + SHEKEL_WIDTHS)).sum()


def camel(x: Array) -> float:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def goldstein(x: Array) -> float:
    a, b = x
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def schwefel(x: Array) -> float:
    return (418.98288727 - x * np.sin(np.sqrt(abs(x)))).sum()


def powell(x: Array) -> float:
    a, b, c, d = x.reshape(-1, 4).T
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum()


def dixon_price(x: Array) -> float:
    return (x[0] - 1) ** 2 + ranks(x)[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2


def beale(x: Array) -> float:
    return ((np.array([1.5, 2.25, 2.625]) - x[0] + x[0] * x[1] ** np.arange(1, 4)) ** 2).sum()


def rana(x: Array) -> float:
    a, b = x
    s, t = np.sqrt(abs(b + 1 - a)), np.sqrt(abs(b + 1 + a))
    return a * np.sin(s) * np.cos(t) + (b + 1) * np.cos(s) * np.sin(t)


def alpine1(x: Array) -> float:
    return abs(x * np.sin(x) + 0.1 * x).sum()


def formula(
    name: str, f: Callable[[Array], Any], bounds: Bounds, optimum: float | None, **protocol: Any
) -> Task:
    return Task(
        name, box(bounds), lambda p: {"y": float(f(coordinates(p)))}, optimum=optimum, **protocol
    )


def shifted(name: str, f: Callable[[Array], Any], bounds: Bounds, *rest: Any, **more: Any) -> Task:
    """For a minimum near the centre: each range moves by 8–20% of its width."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    moves = [rng.choice([-1, 1]) * rng.uniform(0.08, 0.2) * (high - low) for low, high in bounds]
    moved = [(float(lo + by), float(hi + by)) for (lo, hi), by in zip(bounds, moves, strict=True)]
    return formula(name, f, moved, *rest, **more)


def draw(name: str, dim: int, optimum: float, **protocol: Any) -> Task:
    """A draw from a GP. Its optimum is the best of 30 descents from 1,500 random points."""
    return formula(name, functools.partial(gp_draw, seed=1000), [(0, 1)] * dim, optimum, **protocol)


def wells(name: str, dim: int, **protocol: Any) -> Task:
    """Five wells in a plain, anywhere in the box. The deepest is not the widest."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    centres = rng.uniform(0.05, 0.95, (5, dim))
    widths = np.exp(rng.normal(0, 0.4, (5, dim)))
    widths *= np.array([0.9, 1.1, 1, 1, 1])[:, None] / (widths.prod(1)[:, None] ** (1 / dim))
    widths *= 0.13 * dim**0.5
    depths = np.array([1, 0.85, 0.7, 0.5, 0.4])

    def depth(x: Array) -> float:
        return -(depths * np.exp(-(((x - centres) / widths) ** 2).sum(-1))).max()

    return formula(name, depth, [(0, 1)] * dim, -1.0, **protocol)


def training(name: str) -> Task:
    """Like a validation loss: two settings matter, two improve up to their limit, four are idle."""

    def loss(x: Array) -> float:
        rate = x[0] - 0.75 + 0.3 * x[1]
        diverging = np.logaddexp(0, 25 * (rate - 0.15))
        capacity = 0.3 * np.exp(-3 * x[2]) + 0.1 * (1 - x[3])
        return 2 * rate**2 + diverging + 0.5 * (x[1] - 0.2) ** 2 + capacity

    return formula(name, loss, [(0, 1)] * 8, 0.02658708)


def screening(name: str) -> Task:
    """Yields of a made-up reaction: main effects and interactions of reagents, most near zero."""
    rng = np.random.default_rng(1000)
    sizes = (8, 5, 4, 4)
    logit = np.full(sizes, -2.0)
    for axes in [*itertools.combinations(range(3), 1), *itertools.combinations(range(3), 2)]:
        shape = [size if axis in axes else 1 for axis, size in enumerate(sizes)]
        logit += rng.normal(0, 1.2 / len(axes), shape)
    logit -= 0.3 * (np.arange(4) - rng.uniform(0, 3, (8, 1, 1, 1))) ** 2
    logit += rng.normal(0, 0.2, sizes)
    measured = [
        (
            {"catalyst": f"c{a}", "solvent": f"s{b}", "additive": f"a{c}", "hours": 2 * d + 2},
            100 / (1 + np.exp(-logit[a, b, c, d])),
        )
        for a, b, c, d in np.ndindex(sizes)
    ]
    return table(name, measured, "y", maximize=True, batches=7)


def mixed_grid(name: str) -> Task:
    """A grid with holes and noisy replicates, over a smooth surface and one unordered choice."""
    rng = np.random.default_rng(1001)
    measured = [
        ({"kind": f"k{kind}", "a": a, "b": b, "c": c}, value + rng.normal(0, 0.3))
        for kind, a, b, c in np.ndindex(3, 7, 6, 5)
        if rng.random() < 0.7
        for value in [gp_draw(np.array([kind * 0.3, a / 4, b / 4, c / 6]), seed=1001)] * 3
    ]
    return table(name, measured, "y", batches=7)


PROBLEMS = {
    "camel2": entry(shifted, camel, [(-3, 3), (-2, 2)], -1.03162845, batches=6),
    "goldstein2": entry(shifted, goldstein, [(-2, 2)] * 2, 3.0, batches=8),
    "beale2": entry(formula, beale, [(-4.5, 4.5)] * 2, 0.0, batches=8),
    "schwefel2": entry(formula, schwefel, [(-500, 500)] * 2, 0.0, batches=15),
    "rana2": entry(formula, rana, [(-512, 512)] * 2, -511.73288, batches=14),
    "rastrigin3": entry(shifted, rastrigin, [(-5.12, 5.12)] * 3, 0.0, batches=12),
    "shekel4": entry(shifted, shekel, [(0, 10)] * 4, -10.1531997, batches=9, batch_size=10),
    "styblinski4": entry(formula, styblinski, [(-5, 5)] * 4, -156.6646628, batches=12),
    "michalewicz5": entry(formula, michalewicz, [(0, np.pi)] * 5, -4.6876582, batch_size=8),
    "dixon-price5": entry(shifted, dixon_price, [(-10, 10)] * 5, 0.0, batches=14),
    "powell8": entry(shifted, powell, [(-4.5, 4.5)] * 8, 0.0),
    "griewank10": entry(shifted, griewank, [(-600, 600)] * 10, 0.0),
    "alpine1-8": entry(shifted, alpine1, [(-10, 10)] * 8, 0.0),
    "rastrigin10": entry(shifted, rastrigin, [(-10, 10)] * 10, 0.0),
    "wells4": entry(wells, 4, batches=8, batch_size=8),
    "wells7": entry(wells, 7, batch_size=10),
    "training8": entry(training),
    "draw6": entry(draw, 6, -3.386870, batches=8, batch_size=8),
    "draw4-noisy": entry(draw, 4, -3.258593, noise=0.25, batch_size=4),
    "griewank5-noisy": entry(shifted, griewank, [(-200, 200)] * 5, 0.0, noise=4.0, batch_size=4),
    "shekel4-noisy": entry(formula, shekel, [(2, 7)] * 4, -10.1531997, noise=0.04, batch_size=4),
    "screening": entry(screening),
    "mixed-grid": entry(mixed_grid),
}
