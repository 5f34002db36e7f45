"""The map from the search's codes to the inputs of a kernel."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from bo_core.problem.space import Space


class FeatureMap:
    """Codes (…, D) → features (…, E) in the unit cube.

    An ordered parameter is one feature. An unordered one has a feature for each choice, which is
    √½ there and 0 elsewhere, so that two choices are 1 apart. Being absent counts as a choice, and
    so does a retired one among the codes `seen` (n, D). `owners` (E,) are the features' columns.
    """

    def __init__(self, space: Space, seen: Tensor) -> None:
        self.parameters = list(space.parameters.values())
        self.categorical = torch.as_tensor(space.categorical, device=seen.device)
        self.codes: dict[int, Tensor] = {}
        self.names: list[str] = []
        owners = []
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
            self.names += names
            owners += [column] * len(names)
        self.owners = torch.tensor(owners, device=seen.device)

    def __call__(self, x: Tensor) -> Tensor:
        if not self.codes:
            return x
        blocks = list(x.split(1, dim=-1))
        for column, codes in self.codes.items():
            blocks[column] = (blocks[column] == codes).to(x.dtype) * 0.5**0.5
        return torch.cat(blocks, dim=-1)


def squared_gaps(first: Tensor, second: Tensor, categorical: Tensor) -> Tensor:
    """The squared distance between two points' features, column by column: (…, D)."""
    gaps = (first - second).square()
    return torch.where(categorical, gaps.clamp_max(1), gaps)
