"""The operating window on simulated processes whose truth is known.

    python -m benchmarks.window [--seeds 20] [--first-seed 20] [--time]

Each run is a campaign of `auto` with noise, batch offsets and tolerances. The window's true pass
rate is that of 20,000 simulated runs, spread evenly through it. Its volume is set against that of
the largest box with that true rate, as far as differential evolution finds one.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from bo_core import Optimizer
from bo_core.analysis import Analysis
from bo_core.analysis.window import Window

Outcomes = dict[str, np.ndarray]
RATE = 0.9


@dataclass(frozen=True)
class Process:
    """`measure` takes settings (m, D), a generator, and whether they all share one batch."""

    sections: dict[str, Any]
    measure: Callable[[np.ndarray, np.random.Generator, bool], Outcomes]
    passes: Callable[[Outcomes], np.ndarray]
    is_mixture: bool = False
    batches: int = 8
    batch_size: int = 8

    @property
    def names(self) -> list[str]:
        return list(self.sections["parameters"])


def _reaction(x: np.ndarray, rng: np.random.Generator, one_batch: bool) -> Outcomes:
    heat, hold, base, load, stir, _ = (x + rng.normal(0, 0.015, x.shape)).T

    def error(noise: float, offset: float) -> np.ndarray:
        return rng.normal(0, noise, len(x)) + rng.normal(0, offset, 1 if one_batch else len(x))

    return {
        "yield": 60 + 18 * heat + 10 * hold + 8 * load - 20 * (base - 0.5) ** 2 + error(1.5, 1),
        "dimer": 0.2 + 1.1 * heat**2 + 0.6 * heat * hold + 0.2 * load + error(0.06, 0.03),
        "residue": 0.3
        + 1.6 * (1 - hold) * (1 - load)
        + (base - 0.55) ** 2
        - 0.1 * stir
        + error(0.05, 0.03),
    }


def _cream(x: np.ndarray, rng: np.random.Generator, one_batch: bool) -> Outcomes:
    oil, gum, wax, _ = x.T
    shift = rng.normal(0, 0.1, 1 if one_batch else len(x))
    stability = 1.2 + 9 * gum - 5 * oil + rng.normal(0, 0.25, len(x)) + shift
    feel = 3.2 + 4 * oil - 3 * wax - 2 * gum + rng.normal(0, 0.2, len(x))
    return {"stable": (stability > 0).astype(float), "feel": np.clip(np.rint(feel), 1, 5)}


def _ranges(names: str, **keys: float) -> dict[str, Any]:
    return {name: {"low": 0, "high": 1, **keys} for name in names.split()}


PROCESSES = {
    "reaction": Process(
        {
            "parameters": _ranges("heat hold base load stir water", tolerance=0.015),
            "goal": {
                "maximize": "yield",
                "subject_to": ["dimer <= 1", "residue <= 0.9"],
                "confidence": RATE,
            },
        },
        _reaction,
        lambda y: (y["dimer"] <= 1) & (y["residue"] <= 0.9),
    ),
    "cream": Process(
        {
            "parameters": _ranges("oil gum wax water"),
            "constraints": ["oil + gum + wax + water == 1"],
            "outcomes": {
                "stable": {"type": "pass_fail"},
                "feel": {"type": "grade", "low": 1, "high": 5},
            },
            "goal": {"subject_to": ["stable == 1", "feel >= 3"], "confidence": RATE},
        },
        _cream,
        lambda y: (y["stable"] == 1) & (y["feel"] >= 3),
        is_mixture=True,
    ),
}


def campaign(process: Process, seed: int) -> Optimizer:
    optimizer, rng = Optimizer(**process.sections, seed=seed), np.random.default_rng(seed)
    for _ in range(process.batches):
        points = optimizer.ask(process.batch_size)
        x = np.array([[point[name] for name in process.names] for point in points])
        measured = process.measure(x, rng, True)
        optimizer.tell(points, [{k: y[row] for k, y in measured.items()} for row in range(len(x))])
    return optimizer


def truth(
    process: Process, low: np.ndarray, high: np.ndarray, runs: int = 20_000
) -> tuple[float, float]:
    """A box's true pass rate, and its share of the whole space."""
    rng = np.random.default_rng(0)
    x = low + rng.random((runs, len(low))) * (high - low)
    volume = float(np.prod(high - low))
    if process.is_mixture:
        x[:, -1] = 1 - x[:, :-1].sum(1)
        x = x[(x[:, -1] >= low[-1]) & (x[:, -1] <= high[-1])]
        volume = 6 * float(np.prod((high - low)[:-1])) * len(x) / runs
    return (float(process.passes(process.measure(x, rng, False)).mean()) if len(x) else 0.0), volume


def judged(process: Process, window: Window) -> tuple[float, float]:
    low, high = (
        np.array([window.ranges[n][end] for n in process.names]) for end in ("low", "high")
    )
    return truth(process, low, high)


def largest_volume(process: Process) -> float:
    def loss(ends: np.ndarray) -> float:
        rate, volume = truth(process, *np.sort(ends.reshape(2, -1), axis=0), runs=2000)
        return -np.log(volume + 1e-12) + 200 * max(RATE - rate, 0)

    bounds = [(0, 1)] * (2 * len(process.names))
    found = differential_evolution(loss, bounds, maxiter=150, popsize=6, seed=0, polish=False)
    return truth(process, *np.sort(found.x.reshape(2, -1), axis=0))[1]


def seconds_at_size(results: int = 200) -> tuple[float, float]:
    """CPU seconds for the model, and for the window, with four more parameters that do nothing."""
    process, rng = PROCESSES["reaction"], np.random.default_rng(0)
    parameters = process.sections["parameters"] | _ranges("a b c d", tolerance=0.015)
    optimizer = Optimizer(parameters, process.sections["goal"])
    for x in rng.random((results // 10, 10, 10)):
        measured = process.measure(x[:, :6], rng, True)
        points = [dict(zip(parameters, row, strict=True)) for row in x.tolist()]
        optimizer.tell(points, [{k: y[row] for k, y in measured.items()} for row in range(len(x))])
    start = time.process_time()
    analysis = Analysis(optimizer.problem, optimizer.history)
    fitted = time.process_time()
    assert analysis.window().centre
    return fitted - start, time.process_time() - fitted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=20)
    parser.add_argument("--time", action="store_true", help="only time it, at 200 results")
    options = parser.parse_args()
    if options.time:
        print("model {:.1f} s, window {:.1f} s".format(*seconds_at_size()))
        return
    for name, process in PROCESSES.items():
        largest, rows = largest_volume(process), []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            optimizer = campaign(process, seed)
            analysis = Analysis(optimizer.problem, optimizer.history)
            window, pick = analysis.window(), analysis.answer().recommended
            assert pick
            point = np.array([[pick.params[name] for name in process.names]] * 20_000)
            passing = process.passes(process.measure(point, np.random.default_rng(0), False)).mean()
            rate, volume = judged(process, window) if window.centre else (np.nan, 0)
            rows.append((rate, volume / largest, passing))
            print(
                f"{name} {seed}: rate {rate:.3f}, volume {volume / largest:.2f}, set-point "
                f"{passing:.2f}",
                window.reason or "",
                flush=True,
            )
        rates, volumes, passings = np.array(rows).T
        print(
            f"{name}: {np.isfinite(rates).sum()} windows in {len(rows)} runs, "
            f"{(rates >= RATE).sum()} reach {RATE}; median volume {np.median(volumes):.2f} of the "
            f"largest box; the recommendation passes {np.median(passings):.0%} (median), at least "
            f"{passings.min():.0%}"
        )


if __name__ == "__main__":
    main()
