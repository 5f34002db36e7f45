"""Choosing at most 4 of 12 ingredients, and the time of a batch with 30.

    python -m benchmarks.formulation [--seeds 20]

A recipe sums to 100, and each ingredient is absent or a whole number from 5 to 70. Each seed draws
a quadratic blending model (Scheffé's), y = Σ aᵢ xᵢ + Σ bᵢⱼ xᵢ xⱼ in fractions, with a ~ N(0, 1) and
b ~ N(0, 3²), and measures it with noise of deviation 0.05. Its optimum is found by enumeration.
A campaign has 16 initial recipes and 3 batches of 8. Its regret is the true gap of its best recipe
to the optimum, as a share of the gap of the average valid recipe.
"""

from __future__ import annotations

import argparse
import json
import time
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bo_core import Optimizer

INGREDIENTS, AT_MOST, LOW, HIGH, NOISE = 12, 4, 5, 70, 0.05
BATCHES = (16, 8, 8, 8)
RESULTS = Path(__file__).with_name("formulation.jsonl")


class Blend:
    """One seed's response to a recipe's amounts."""

    def __init__(self, seed: int, count: int = INGREDIENTS) -> None:
        self.rng = np.random.default_rng([seed, count])
        self.names = [f"x{index}" for index in range(count)]
        self.single = self.rng.normal(0, 1, count)
        self.pairs = np.triu(self.rng.normal(0, 3, (count, count)), 1)

    def truth(self, recipe: dict[str, Any]) -> float:
        amounts = np.array([recipe.get(name, 0) for name in self.names])
        present = amounts[amounts > 0]
        if sum(present) != 100 or len(present) > AT_MOST or min(present) < LOW:
            raise ValueError(f"not a valid recipe: {recipe}")
        x = amounts / 100
        return float(self.single @ x + x @ self.pairs @ x)

    def optimum_and_mean(self) -> tuple[float, float]:
        """Over every valid recipe."""
        best, total, count = -np.inf, 0.0, 0
        for size in range(2, AT_MOST + 1):
            grid = np.indices([HIGH - LOW + 1] * (size - 1)).reshape(size - 1, -1).T + LOW
            grid = np.column_stack([grid, 100 - grid.sum(-1)])
            x = grid[(grid[:, -1] >= LOW) & (grid[:, -1] <= HIGH)] / 100
            first, second = np.triu_indices(size, 1)
            terms = np.hstack([x, x[:, first] * x[:, second]])
            for chosen in map(np.array, combinations(range(len(self.names)), size)):
                y = terms @ np.append(
                    self.single[chosen], self.pairs[chosen[first], chosen[second]]
                )
                best, total, count = max(best, y.max()), total + y.sum(), count + len(y)
        return float(best), total / count


def with_count(names: list[str]) -> dict[str, Any]:
    amount = {"low": LOW, "high": HIGH, "step": 1, "or_zero": True}
    limits = [f"{' + '.join(names)} == 100", f"count({', '.join(names)}) <= {AT_MOST}"]
    return {"parameters": dict.fromkeys(names, amount), "constraints": limits}


def with_switches(names: list[str]) -> dict[str, Any]:
    """The same recipes in linear constraints alone: a 0/1 switch opens each amount's range."""
    parameters = {name: {"low": 0, "high": HIGH, "step": 1} for name in names}
    parameters |= {f"use_{name}": {"low": 0, "high": 1, "step": 1} for name in names}
    limits = [
        f"{' + '.join(names)} == 100",
        f"{' + '.join(f'use_{n}' for n in names)} <= {AT_MOST}",
    ]
    limits += [f"{LOW} * use_{name} <= {name} <= {HIGH} * use_{name}" for name in names]
    return {"parameters": parameters, "constraints": limits}


def with_conditions(names: list[str]) -> dict[str, Any]:
    """Switches again, but an amount exists only `when` its switch is on."""
    switched = with_switches(names)
    for name in names:
        switched["parameters"][name] |= {"low": LOW, "when": {f"use_{name}": 1}}
    return switched | {"constraints": switched["constraints"][:2]}


CONTENDERS = {
    "count": (with_count, "auto"),
    "switches": (with_switches, "auto"),
    "when": (with_conditions, "auto"),
    "random": (with_count, "random"),
}


def play(blend: Blend, contender: str, seed: int, batches: tuple[int, ...]) -> tuple[float, float]:
    """The true value of the best recipe tried, and the CPU seconds of the last batch."""
    sections, strategy = CONTENDERS[contender]
    optimizer = Optimizer(
        **sections(blend.names),
        goal={"maximize": "y"},
        strategy=strategy,
        initial=batches[0],
        seed=seed,
    )
    values: list[float] = []
    for count in batches:
        began = time.process_time()
        recipes = optimizer.ask(count)
        seconds = time.process_time() - began
        truths = [blend.truth(recipe) for recipe in recipes]
        optimizer.tell(recipes, truths + blend.rng.normal(0, NOISE, len(truths)))
        values += truths
    return max(values), seconds


def run(seed: int) -> dict[str, Any]:
    optimum, mean = Blend(seed).optimum_and_mean()
    row: dict[str, Any] = {"seed": seed}
    for contender in CONTENDERS:
        best, _ = play(Blend(seed), contender, seed, BATCHES)
        row[contender] = round((optimum - best) / (optimum - mean), 4)
    return row


def summarise(rows: list[dict[str, Any]]) -> None:
    def with_error(values: np.ndarray) -> str:
        return f"{values.mean():.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.3f}"

    regrets = {contender: np.array([row[contender] for row in rows]) for contender in CONTENDERS}
    for contender, values in regrets.items():
        behind = with_error(values - regrets["count"])
        print(f"{contender:9} regret {with_error(values)}, behind count by {behind}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    rows = []
    for seed in range(parser.parse_args().seeds):
        rows.append(run(seed))
        RESULTS.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    summarise(rows)
    for seed in range(3):
        _, seconds = play(Blend(seed, 30), "count", seed, (62, 8, 8))
        print(f"30 ingredients, 70 results, seed {seed}: a batch of 8 takes {seconds:.1f} s of CPU")


if __name__ == "__main__":
    main()
