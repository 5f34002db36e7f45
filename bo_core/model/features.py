"""The map from the search's codes to the inputs of a kernel."""

from __future__ import annotations

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor

from bo_core.problem.space import Space


class FeatureMap:
    """Codes (…, D) → features (…, E) in the unit cube.

    An ordered parameter is one feature. An unordered one has a feature for each choice, which is
    √½ there and 0 elsewhere, so that two choices are 1 apart. Being absent counts as a choice, and
    so does a retired one among the codes `seen` (n, D). `owners` (E,) are the features' columns.

    A parameter in `likenesses` also has its choices' places in each aspect as features. Those are
    scaled by √w and the others by √(1 − Σ w), for the prior weights. `aspects` has all J and their
    columns, and `placed` (E,) is each feature's index among them, or −1.
    """

    def __init__(self, space: Space, seen: Tensor) -> None:
        self.parameters = list(space.parameters.values())
        self.categorical = torch.as_tensor(space.categorical, device=seen.device)
        self.codes: dict[int, Tensor] = {}
        self.names: list[str] = []
        self.likenesses = {c: p.likeness for c, p in enumerate(self.parameters) if p.likeness}
        self.aspects = [(c, aspect) for c, it in self.likenesses.items() for aspect in it.aspects]
        self._places: dict[int, Tensor] = {}
        owners, placed = [], []
        for column, parameter in enumerate(self.parameters):
            names = [parameter.name]
            if not parameter.ordered:
                choices = parameter.choices or ()
                current = np.arange(len(choices))
                met = seen[:, column].tolist() + ([parameter.absent] if parameter.when else [])
                others = np.setdiff1d(met, current)
                self.codes[column] = seen.new_tensor(np.concatenate([current, others]))
                labels = [*choices, *(f"other {index + 1}" for index in range(len(others)))]
                names = [f"{parameter.name} {label}" for label in labels]
            placed += [-1] * len(names)
            if likeness := parameter.likeness:
                blocks, first = [], [c for c, _ in self.aspects].index(column)
                for index, aspect in enumerate(likeness.aspects):
                    # Each of the others sits at the centroid, with an axis of its own.
                    places = block_diag(aspect.places, np.eye(len(others)) * 0.5**0.5)
                    blocks.append(places * likeness.prior_weights[index] ** 0.5)
                    placed += [first + index] * places.shape[1]
                self._places[column] = seen.new_tensor(np.hstack(blocks))
                axes = range(self._places[column].shape[1])
                names += [f"{parameter.name} axis {axis + 1}" for axis in axes]
            self.names += names
            owners += [column] * len(names)
        self.owners = torch.tensor(owners, device=seen.device)
        self.placed = torch.tensor(placed, device=seen.device)
        self._excesses = {
            column: seen.new_tensor(np.stack([each.distances - 1 for each in it.aspects], -1))
            for column, it in self.likenesses.items()
        }

    def __call__(self, x: Tensor) -> Tensor:
        if not self.codes:
            return x
        blocks = list(x.split(1, dim=-1))
        for column, codes in self.codes.items():
            chosen = (blocks[column] == codes).to(x.dtype)
            blocks[column] = chosen * 0.5**0.5
            if column in self._places:
                weight = self.likenesses[column].prior_weight
                place = 0.5 + chosen @ self._places[column]
                blocks[column] = torch.cat([blocks[column] * (1 - weight) ** 0.5, place], dim=-1)
        return torch.cat(blocks, dim=-1)

    def weights(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """The aspects' logits (…, J) → their weights w, and their parameter's 1 − Σ w."""
        columns = torch.tensor([column for column, _ in self.aspects], device=logits.device)
        odds = logits.exp()
        total = 1 + odds @ (columns[:, None] == columns).to(logits)
        return odds / total, 1 / total

    def gaps(self, first: Tensor, second: Tensor, numeric: bool = True) -> Tensor:
        """Between codes (…, D): `squared_gaps`, then d − 1 of the J `aspects`. (…, D + J).

        Without `numeric`, the ordered parameters are left out.
        """
        if numeric:
            gaps = squared_gaps(first, second, self.categorical)
        else:
            gaps = (first[..., list(self.codes)] != second[..., list(self.codes)]).to(first.dtype)
        excesses = []
        for column, table in self._excesses.items():
            codes, other = (first[..., column], second[..., column]), len(table) - 1
            a, b = (torch.where((c >= 0) & (c < other), c, other).long() for c in codes)
            excesses.append(table[a, b] * (codes[0] != codes[1])[..., None])
        return torch.cat([gaps, *excesses], dim=-1) if excesses else gaps


def squared_gaps(first: Tensor, second: Tensor, categorical: Tensor) -> Tensor:
    """The squared distance between two points' features, column by column: (…, D)."""
    gaps = (first - second).square()
    return torch.where(categorical, gaps.clamp_max(1), gaps)
