"""The answer: the tried setting that is most likely truly best, judged by all its runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bo_core.acquisition.incumbents import Incumbents
from bo_core.analysis.estimates import predict
from bo_core.answer import answer_of, as_results, needs_model, tried_settings
from bo_core.model.fitting import FittedModel
from bo_core.numerics import pooled
from bo_core.problem.goal import non_dominated
from bo_core.records import Answer, Point, Suspect, TriedSetting
from bo_core.runs import repeatability

_CLEARLY = 0.7
"""In deviations of the difference: while nothing shows noise, less overrules no measurement."""
_SURELY = 1.645
_PROVEN_RUNS = 4
_BARELY = 0.2
"""In deviations of the results."""
_MAX_CONTENDERS = 2_000


def judge(fit: FittedModel, incumbents: Incumbents, at: Point) -> Answer:
    """Among the settings that have the values `at`, if any does."""
    goal, results = fit.problem.goal, fit.history.results
    suspects = _suspects(fit, incumbents)
    settings = tried_settings(goal, results, suspects, at)
    measured = goal.utilities(as_results(settings))
    eligible = np.flatnonzero(np.isfinite(measured[:, 0]))
    eligible = np.sort(eligible[(-measured[eligible, 0]).argsort(kind="stable")[:_MAX_CONTENDERS]])
    if not len(eligible):
        return replace(answer_of(goal, results, settings, []), suspects=suspects)

    contenders = [settings[index] for index in eligible]
    mean, deviation, feasible = _true_utilities(fit, incumbents, contenders)
    doubted = {suspect.index for suspect in suspects}
    is_believed = np.array([not doubted.issuperset(each.runs) for each in contenders])
    is_exact = fit.problem.model.noise == 0 or not needs_model(goal, results)
    if is_exact:
        order = _best(measured[eligible], np.ones(len(eligible), dtype=bool))
    else:
        order = _best(mean, is_believed & (feasible >= 0.5), is_believed)
    if not is_exact and not _shows_noise(fit):
        # Smoothing exact results makes the answer worse, so the measurements get the benefit.
        kept = _best(measured[eligible], is_believed)
        lead = (mean[order[0]] - mean[kept[0]]) / np.hypot(deviation[order[0]], deviation[kept[0]])
        if len(goal.objectives) > 1 or lead[0] < _CLEARLY or deviation[kept[0], 0] < 0.02:
            order = kept

    unsafe, may_lead, passes = [], is_believed & (feasible >= 0.5), feasible > 0.9
    if goal.confidence:
        # Only settings whose future runs pass often enough compete, or else the safest.
        passing = np.array(chances(fit, incumbents, [each.params for each in contenders]))
        is_safe = passing >= min(goal.confidence, passing.max())
        if not is_safe[order].all():
            order = _best(measured[eligible] if is_exact else mean, is_safe & is_believed, is_safe)
        better = np.flatnonzero(~is_safe & (mean[:, 0] > mean[order[0], 0]))
        unsafe = [contenders[index] for index in better if len(contenders[index].runs) > 2]
        may_lead, passes = is_believed & is_safe, passing >= goal.confidence

    usual = incumbents.objectives.median(0).values.cpu().numpy()
    is_above = (mean - _SURELY * deviation > usual).any(-1)
    # Under limits, the best that passes need not be above the usual.
    stands_out = is_exact | is_above | (bool(goal.constraints) & passes)
    if len(goal.objectives) == 1 and not is_exact:
        order = [_proven(order[0], contenders, may_lead & stands_out, mean[:, 0], deviation[:, 0])]
    leaders = [contenders[index] for index in order]
    answer = answer_of(goal, results, settings, leaders, bool(stands_out[order[0]]), unsafe)
    return replace(
        answer,
        leaders=_estimated(fit, incumbents, answer.leaders),
        passed_over=_estimated(fit, incumbents, answer.passed_over),
        suspects=suspects,
    )


def _proven(
    leader: int,
    settings: Sequence[TriedSetting],
    may_lead: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
) -> int:
    """A setting that its runs confirm keeps the lead against a neighbour that is barely better.

    Otherwise every round of repeats would end with another answer that has not been repeated.
    """
    is_proven = np.array([len(setting.runs) >= _PROVEN_RUNS for setting in settings])
    margin = np.minimum(_SURELY * np.hypot(deviation, deviation[leader]), _BARELY)
    rivals = np.flatnonzero(may_lead & is_proven & (mean[leader] - mean < margin))
    return leader if is_proven[leader] or not len(rivals) else int(rivals[mean[rivals].argmax()])


def chances(fit: FittedModel, incumbents: Incumbents, points: Sequence[Point]) -> list[float]:
    """That one new run at each, in a future batch, gives a result that meets every limit."""
    return incumbents.future.chance(fit.encode(points)).tolist()


def _shows_noise(fit: FittedModel) -> bool:
    exact = (repeatability(fit.history.results, name) for name in fit.problem.goal.outcomes)
    return bool(fit.problem.model.noise) or False in exact


def _true_utilities(
    fit: FittedModel, incumbents: Incumbents, settings: Sequence[TriedSetting]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each objective's mean and deviation (m, M), and the chance (m,) that limits truly hold."""
    latent = incumbents.posterior.viewed("true").marginals(fit.x[[s.runs[0] for s in settings]])
    moments = [term.moments(*latent) for term in incumbents.utility.objectives]
    pairs = [pooled(mean[0], deviation[0].square(), dim=0) for mean, deviation in moments]
    mean, deviation = np.array(
        [[each.cpu().numpy() for each in pair] for pair in pairs]
    ).T.swapaxes(0, 1)
    logs = incumbents.utility.log_feasibility(*latent)
    feasible = np.ones(len(mean)) if logs is None else logs.exp().mean((0, 1)).cpu().numpy()
    return mean, deviation + 1e-12, feasible


def _best(utilities: np.ndarray, *preferred: np.ndarray) -> list[int]:
    """The best row or the Pareto set, among the first of the masks that has any, or among all."""
    masks = (np.flatnonzero(mask) for mask in preferred if mask.any())
    rows = next(masks, np.arange(len(utilities)))
    if utilities.shape[1] == 1:
        return [int(rows[utilities[rows, 0].argmax()])]
    front = rows[non_dominated(utilities[rows])]
    return front[np.argsort(-utilities[front, 0], kind="stable")].tolist()


def _estimated(
    fit: FittedModel, incumbents: Incumbents, settings: Sequence[TriedSetting]
) -> list[TriedSetting]:
    if not settings:
        return []
    points = [setting.params for setting in settings]
    estimates = predict(fit, incumbents.posterior, fit.encode(points), noise=False)
    return [
        replace(setting, estimates=estimate, chance=chance)
        for setting, estimate, chance in zip(
            settings, estimates, chances(fit, incumbents, points), strict=True
        )
    ]


def _suspects(fit: FittedModel, incumbents: Incumbents) -> list[Suspect]:
    found = []
    for name, indices in fit.suspects(incumbents.posterior).items():
        expected = predict(fit, incumbents.posterior, fit.x[indices], noise=True) if indices else []
        found += [
            Suspect(index, name, fit.history.results[index].outcomes[name], each[name])
            for index, each in zip(indices, expected, strict=True)
            if name in each
        ]
    return sorted(found, key=lambda suspect: suspect.index)
