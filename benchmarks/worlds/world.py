"""How measuring goes wrong. Every size is in deviations of the problem's true values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SLIP = (1.5, 3.0)


@dataclass(frozen=True)
class World:
    """Each result has `noise`, each batch an `offset`, and a share of `slips` is far off.

    Without `signal`, every setting has the same truth.
    """

    noise: float = 0.0
    offset: float = 0.0
    slips: float = 0.0
    signal: bool = True

    def errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of one batch."""
        slip = rng.uniform(*SLIP, count) * rng.choice([-1, 1], count)
        slipped = rng.random(count) < self.slips
        return self.noise * rng.normal(size=count) + self.offset * rng.normal() + slip * slipped


WORLDS = {
    "messy": World(noise=0.2, offset=0.4, slips=0.05),
    "noisy": World(noise=0.25),
    "exact": World(),
    "pure-noise": World(noise=1.0, signal=False),
}
