"""How far each source has been borne out by the campaign's own results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bo_core.model.fitting import SampledModel
from bo_core.model.posterior import Posterior
from bo_core.model.transfer import TransferKernel
from bo_core.numerics import cholesky
from bo_core.records import Estimate

_DRAWS = 256
_WEAK, _STRONG = 0.3, 0.7
_NEGLIGIBLE = 0.02
"""In normal scores: a source whose mean varies less over this space says nothing about it."""
_UNTESTED = "guides the first trials, and has yet to be tested against results"


@dataclass(frozen=True)
class Trust:
    """One source's standing on one outcome, of which it has that many `results`.

    `agreement` is the correlation over the space between what the source expects and the true
    outcome, from −1 to 1 with its 95% interval. It is None while there is nothing to judge by.
    `words` completes a sentence that starts with the source's name. It `is_level` if it is a cheap
    level of the campaign itself.
    """

    source: str
    outcome: str
    results: int
    agreement: Estimate | None
    words: str
    is_level: bool = False


def trust(sampled: SampledModel) -> list[Trust]:
    """By outcome, and then in the order of the sources."""
    problem, posterior, found = sampled.fit.problem, sampled.posterior, []
    for index, outcome in enumerate(problem.goal.outcomes):
        sources = [source for source in problem.sources if outcome in source.merits]
        verdicts: list[tuple[Estimate | None, str]] = [(None, _UNTESTED)] * len(sources)
        if posterior is not None and isinstance(kernel := posterior.kernel(index), TransferKernel):
            expected = kernel.means(kernel.reference)
            draws = _draws(posterior.only(index), kernel.reference, sampled.fit.stream("trust"))
            verdicts = [_verdict(column, draws) for column in expected.T]
        for source, verdict in zip(sources, verdicts, strict=True):
            results = int((~np.isnan(source.merits[outcome])).sum())
            found.append(Trust(source.name, outcome, results, *verdict, source.is_level))
    return found


def _draws(posterior: Posterior, x: Tensor, rng: np.random.Generator) -> Tensor:
    """Joint draws (draws, m) of its one outcome at `x` (m, D), over all samples of θ."""
    (mean,), (covariance,) = posterior.joint(x[None])
    samples = posterior.samples
    normals = x.new_tensor(rng.standard_normal((samples, -(-_DRAWS // samples), len(x))))
    return (mean[0] + normals @ cholesky(covariance[:, 0], 1e-8)[0].mT).flatten(0, 1)


def _verdict(expected: Tensor, draws: Tensor) -> tuple[Estimate | None, str]:
    if expected.std(correction=0) < _NEGLIGIBLE:
        return None, "expects the same everywhere in this space, so it does not guide the search"
    centred = draws - draws.mean(1, keepdim=True)
    correlations = torch.cosine_similarity(centred, (expected - expected.mean())[None])
    agreement = Estimate(*np.quantile(correlations.cpu().numpy(), [0.5, 0.025, 0.975]).tolist())
    return agreement, _words(agreement)


def _words(agreement: Estimate) -> str:
    if agreement.low > 0 and agreement.value >= _STRONG:
        return "agrees well with the results, and is trusted"
    if agreement.low > 0 and agreement.value >= _WEAK:
        return "agrees with the results in part, and is trusted in part"
    if agreement.high < 0 and agreement.value <= -_WEAK:
        return "runs against the results, so it is read in reverse"
    if abs(agreement.value) < _WEAK and agreement.low > -_STRONG and agreement.high < _STRONG:
        return "has little to do with the results, and is largely ignored"
    return "is neither borne out nor refuted by the results so far"
