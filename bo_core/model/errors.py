"""What results have in common besides the smooth function: their setting, and their blocks.

    cov(eᵢ, eⱼ) = t·((1 − ρ)·[i = j] + ρ·[same setting] + Σ_b β_b·[same level of block b])

t is all that the smooth function misses. The share ρ of it is *roughness*, which belongs to the
setting and comes again in a repeat. The rest is noise, and only repeats tell the two apart. A
block's offsets have the variance β·t, so they vanish with t where a function is smooth and exact.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import torch
from torch import Tensor

from bo_core.model.binding import Hyperparameter

_ROUGHNESS = Hyperparameter("roughness", start=-0.5, deviation=2.0)
"""logit ρ."""
_OFFSETS, _OFFSETS_DEVIATION = -1.5, 2.2
"""Of ln β."""


@dataclass(frozen=True)
class SharedErrors:
    """`levels` (1 + J, n) number each result's setting, and its level in each of the J `blocks`.

    ρ is learnt, unless `roughness` is "all", for exact results, or "none", for a known noise.
    """

    levels: Tensor
    blocks: tuple[str, ...]
    roughness: Literal["learnt", "all", "none"]

    @cached_property
    def hyperparameters(self) -> list[Hyperparameter]:
        """Its entries of θ."""
        offsets = [
            Hyperparameter(f"offsets {name}", start=_OFFSETS, deviation=_OFFSETS_DEVIATION)
            for name in self.blocks
        ]
        return [_ROUGHNESS, *offsets] if self.roughness == "learnt" else offsets

    def shares(self, entries: Tensor) -> Tensor:
        """Its entries of θ → ρ and each β, (S, 1 + J)."""
        if self.roughness == "learnt":
            return torch.cat([entries[:, :1].sigmoid(), entries[:, 1:].exp()], dim=1)
        fixed = entries.new_full((len(entries), 1), float(self.roughness == "all"))
        return torch.cat([fixed, entries.exp()], dim=1)

    def same(self) -> Tensor:
        """(1 + J, n, n): 1 where two results have the same level."""
        return (self.levels[:, :, None] == self.levels[:, None]).to(torch.float64)

    def rows(self, rows: Tensor) -> SharedErrors:
        return replace(self, levels=self.levels[:, rows])

    def extended(self, count: int) -> SharedErrors:
        """With further results, which share nothing."""
        new = self.levels.max() + 1 + torch.arange(count, device=self.levels.device)
        return replace(self, levels=torch.cat([self.levels, new.expand(len(self.levels), -1)], 1))


def numbered(labels: Sequence[Hashable | None]) -> list[int]:
    """The same number for equal labels. Each None has one of its own."""
    numbers: dict[Hashable, int] = {}
    return [
        numbers.setdefault(object() if label is None else label, len(numbers)) for label in labels
    ]
