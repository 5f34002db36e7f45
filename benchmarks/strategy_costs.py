"""The memory and CPU time of every strategy, beside its counterpart in BoTorch in the same run."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.campaign import starting_points
from benchmarks.contenders.ours import definition
from benchmarks.problems import function
from benchmarks.speed import peak_megabytes
from benchmarks.tables.results import markdown
from benchmarks.task import Task
from bo_core import steps
from bo_core.acquisition.pointwise import acquisition
from bo_core.catalogue import STRATEGIES, parse_strategy
from bo_core.problem import Problem
from bo_core.records import History, Result
from bo_core.search.available import AvailablePoints
from bo_core.search.peaks import Landscape
from bo_core.strategies.context import Context

BATCH = 8
TASK = function("costs", "hartmann6", start=50)
SLICE_TASK = function("costs", "levy", 10, start=50)


def believed(task: Task, name: str, seed: int) -> steps.SampledModel:
    history = History([Result(point, task.truth(point)) for point in starting_points(task, seed)])
    return steps.sample(steps.fit(Problem.build(**definition(task, seed, name)), history))


def choose(beliefs: steps.SampledModel, name: str, count: int) -> torch.Tensor:
    problem = Problem.build(**definition(TASK, beliefs.fit.problem.seed, name))
    batch = steps.choose(replace(beliefs, fit=replace(beliefs.fit, problem=problem)), count)
    if batch.warnings:
        raise RuntimeError(f"{name} fell back: {batch.warnings}")
    return torch.tensor(problem.space.encode([proposal.params for proposal in batch.proposals]))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def costs() -> str:
    beliefs, rows = believed(TASK, "auto", 0), []
    for name in STRATEGIES:
        parse_strategy(name, set()).load()
        seconds, _ = timed(partial(choose, beliefs, name, BATCH))
        megabytes = peak_megabytes()
        rows.append((name, f"{seconds:.2f}", f"{megabytes:.0f}"))
    caption = (
        f"Choosing {BATCH} points from 50 results of Hartmann-6, with default options and sampled "
        "θ. All run in one process, whose peak so far bounds each strategy's own."
    )
    return markdown(caption, ("Strategy", "CPU s", "Peak MB"), rows)


def slice_sampling(seeds: int) -> str:
    def run(seed: int) -> float:
        beliefs = believed(SLICE_TASK, "b3o:model.inference=map", seed)
        available = AvailablePoints(
            beliefs.fit.problem.space, beliefs.fit.x.numpy(), np.random.default_rng(seed)
        )
        context = Context(beliefs, available)
        score = acquisition(context.incumbents.outlook(), "lcb", 2.0)
        with torch.no_grad():
            seconds, (x, _) = timed(
                lambda: Landscape(context.maximiser, score).samples(0, 2500, 10**9)
            )
        if len(x) != 2500:
            raise RuntimeError(f"The sampler gave {len(x)} samples.")
        return seconds

    slowest = max(map(run, range(seeds)))
    caption = "b3o's sampler: 2,500 samples in 10 dimensions from 50 results, c = 0, one θ."
    row = (f"{slowest:.3f}",)
    return markdown(caption, (f"CPU s, slowest of {seeds} seeds",), [row])


def beside_botorch(seeds: int) -> str:
    # Importing BoTorch changes GPyTorch's settings and adds to the memory, so it comes last.
    from benchmarks.contenders.botorch_counterparts import NAMES, Counterparts

    # BoTorch's copy of the model has a constant mean.
    plain = "auto:model.inference=map,model.trend=false"
    models = [believed(TASK, plain, seed) for seed in range(seeds)]
    rows = []
    for name in NAMES:
        figures = []
        Counterparts(models[0]).choose(name, 1)
        for beliefs in models:
            peer = Counterparts(beliefs)
            ours, our_batch = timed(partial(choose, beliefs, name, BATCH))
            theirs, their_batch = timed(partial(peer.choose, name, BATCH))
            figures.append(
                (ours, theirs, peer.judge(name, our_batch), peer.judge(name, their_batch))
            )
        ours, theirs, *values = np.mean(figures, axis=0)
        shown = ["" if np.isnan(value) else f"{value:.3f}" for value in values]
        speed = (f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}×")
        rows.append((name, *speed, *shown))
    caption = (
        f"The same batch with one θ, and equal data, draws, starts and steps; means of {seeds} "
        "seeds. The values are BoTorch's acquisition at each batch, and higher is better."
    )
    header = ("Strategy", "CPU s", "BoTorch", "Ratio", "Value", "BoTorch's value")
    return markdown(caption, header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    for table in (costs, partial(slice_sampling, seeds), partial(beside_botorch, seeds)):
        print(table(), end="", flush=True)


if __name__ == "__main__":
    main()
