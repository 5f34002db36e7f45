"""Expected hypervolume improvement, exact for independent normal objectives.

The region that a front does not dominate is kept as disjoint boxes. A point's improvement is the
part of each box that it dominates, and that expectation factorises over the objectives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.outlook import Forecast
from bo_core.numerics import unit_improvement

_FAR = 1e6


def without_orthant(boxes: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Boxes (b, 2, M) of lower and upper corners, less all that `point` (M,) dominates."""
    touched = (boxes[:, 0] < point).all(-1)
    pieces, rest = [boxes[~touched]], boxes[touched]
    for axis in range(len(point) if touched.any() else 0):
        beyond = rest[rest[:, 1, axis] > point[axis]]
        beyond[:, 0, axis] = point[axis]
        pieces.append(beyond)
        rest[:, 1, axis] = np.minimum(rest[:, 1, axis], point[axis])
    return np.concatenate(pieces)


@dataclass(frozen=True)
class OpenRegion:
    """For each state, in the order of (F, S) flattened, the boxes that are not dominated yet."""

    boxes: tuple[np.ndarray, ...]

    @classmethod
    def above(cls, reference: Tensor, states: int) -> OpenRegion:
        corner = reference.cpu().numpy()
        return cls((np.array([[corner, np.full_like(corner, _FAR)]]),) * states)

    def without(self, objectives: Tensor, feasible: Tensor) -> OpenRegion:
        """Less what the `feasible` (F, S, p) ones among points (F, S, p, M) dominate."""
        points, counts = (
            objectives.flatten(0, 1).cpu().numpy(),
            feasible.flatten(0, 1).cpu().numpy(),
        )
        updated = []
        for boxes, rows, mask in zip(self.boxes, points, counts, strict=True):
            # In falling order no point splits boxes that a later one would swallow.
            for point in rows[mask][(-rows[mask][:, 0]).argsort()]:
                boxes = without_orthant(boxes, point)
            updated.append(boxes)
        return OpenRegion(tuple(updated))

    def log_improvement(self, at: Forecast) -> Tensor:
        """ln E[hypervolume gained], (F, S, m)."""
        moments = [term.moments(*at.latent) for term in at.outlook.utility.objectives]
        mean = torch.stack([mean for mean, _ in moments], dim=-1)
        deviation = torch.stack([spread.expand_as(mean[..., 0]) for _, spread in moments], dim=-1)
        widest = max(map(len, self.boxes))
        padded = [np.pad(b, ((0, widest - len(b)), (0, 0), (0, 0))) for b in self.boxes]
        corners = mean.new_tensor(np.array(padded)).unflatten(0, mean.shape[:2])[:, :, None]
        gains, rows = [], max(8, 2**18 // corners.numel())
        for centre, spread in zip(mean.split(rows, 2), deviation.split(rows, 2), strict=True):
            centre, spread = centre[..., None, None, :], spread[..., None, None, :]
            beyond = unit_improvement((centre - corners) / spread) * spread
            gains.append((beyond[..., 0, :] - beyond[..., 1, :]).clamp_min(0).prod(-1).sum(-1))
        return (torch.cat(gains, dim=2) + 1e-250).log()
