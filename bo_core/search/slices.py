"""The batched generalised slice sampler of B3O: samples that gather where a function is high."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

CHAINS = 200
_ROUNDS_AT_ONCE = 10


def slice_samples(
    propose: Callable[[int], tuple[np.ndarray, np.ndarray]],
    heights: np.ndarray,
    c: float,
    count: int,
    max_rejections: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` samples (k, D) with their heights (k,), from chains that start at `heights`.

    `propose(m)` gives m uniform points and their heights α − α_min. A chain draws a level between
    `c` times its height and its height, and moves to the first proposal above it. At c = 0 the
    samples' density is proportional to the height.
    """
    chains = len(heights)
    levels = heights * rng.uniform(c, 1, chains)
    points, found = [], []
    accepted = rejected = 0
    while accepted < count and rejected < max_rejections:
        # Proposals do not depend on a chain's state, so many rounds are scored in one call.
        offers, values = propose(chains * _ROUNDS_AT_ONCE)
        moves = np.zeros((_ROUNDS_AT_ONCE, chains), dtype=bool)
        for turn, offered in enumerate(values.reshape(moves.shape)):
            moves[turn] = offered > levels
            levels = np.where(moves[turn], offered * rng.uniform(c, 1, chains), levels)
        points.append(offers[moves.ravel()])
        found.append(values[moves.ravel()])
        accepted, rejected = accepted + moves.sum(), rejected + (~moves).sum()
    return np.concatenate(points)[:count], np.concatenate(found)[:count]
