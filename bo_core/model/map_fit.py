"""The most probable θ, by gradients through the GPyTorch kernel."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from bo_core.model.likelihood import LogPosterior


def fit_map(density: LogPosterior, start: np.ndarray, evaluations: int) -> tuple[np.ndarray, float]:
    """θ and its log posterior (up to a constant), after at most about that many evaluations."""
    # L-BFGS-B takes a first step of length 1, which suits θ in units of its prior's deviation.
    prior, scale = density.prior, density.prior.deviation

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density.with_gradient(prior.clip(scaled * scale))
        return -value, -gradient * scale

    found = minimize(
        loss,
        prior.clip(start) / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(prior.low / scale, prior.high / scale, strict=True)),
        options={"maxfun": evaluations, "gtol": 1e-2, "ftol": 1e-6},
    )
    return prior.clip(found.x * scale), -float(found.fun)
