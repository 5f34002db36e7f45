"""How much of the model's variation over the space is owed to each parameter."""

from __future__ import annotations

import numpy as np

from bo_core.analysis.coverage import never_varied
from bo_core.analysis.estimates import predict
from bo_core.analysis.sums import Sums
from bo_core.model.fitting import FittedModel
from bo_core.model.posterior import Posterior

_POINTS = 256


def importance(fit: FittedModel, posterior: Posterior) -> dict[str, dict[str, float]]:
    """By outcome and formula, each parameter's share of the total effects (Jansen's estimator).

    What the model expects of a parameter that was never varied is its prior alone. So that one
    stays at its value, and its share is 0.
    """
    space, goal, rng = fit.problem.space, fit.problem.goal, fit.stream("importance")
    unvaried, sums = never_varied(space, fit.history.results), Sums(space)
    held = np.array([name in unvaried for name in space.parameters])
    base = space.sample(_POINTS, rng)
    base = base[np.arange(_POINTS) % len(base)]
    base = sums.kept(np.where(held, space.encode([unvaried]), base), held)[0]
    other = base[rng.permutation(_POINTS)]
    formulas = [o.label for o in goal.objectives if o.label not in goal.outcomes]

    def heights(x: np.ndarray) -> np.ndarray:
        """(outcomes + formulas, m). Outcomes keep the model's scale, which tames wild values."""
        rows = fit.x.new_tensor(x)
        latent = posterior.marginals(rows)[0][: posterior.outcomes].mean((1, 2)).cpu().numpy()
        predictions = predict(fit, posterior, rows, noise=False) if formulas else []
        medians = [[p[f].value if f in p else np.nan for p in predictions] for f in formulas]
        return np.vstack([latent, *medians])

    centre = heights(base)
    effects = np.zeros((len(centre), space.dimension))
    for column in np.flatnonzero(~held):
        swap = np.arange(space.dimension) == column
        x, holds = sums.kept(np.where(swap, other, base), held | swap)
        changes = np.nan_to_num(heights(x) - centre)[:, holds]
        effects[:, column] = np.square(changes).sum(-1) / max(holds.sum(), 1)
    shares = effects / np.maximum(effects.sum(-1, keepdims=True), 1e-300)
    return {
        name: dict(zip(space.parameters, row, strict=True))
        for name, row in zip([*goal.outcomes, *formulas], shares.tolist(), strict=True)
    }
