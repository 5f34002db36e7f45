"""What the model makes of the results. Kept in the ledger, so that reading it needs no torch."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from bo_campaign.answers.breaches import breach
from bo_campaign.config.file import CampaignFile
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import estimates
from bo_campaign.wording import show_pairs
from bo_core.errors import InputError
from bo_core.records import Point, Recommendation
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.analysis import Analysis
    from bo_core.analysis.skill import Skill

CANNOT_TELL = "the model cannot yet tell good settings from bad ones"


@dataclass(frozen=True)
class ModelAnswer:
    """`tried` is the tried setting that the model rates highest, `recommended` the best anywhere.

    `expected_gain` is that of one more batch, and `gains` has it for each objective's own best.
    All are None or empty while there is no model. `warnings` say why not to lean on the model.
    """

    tried: Recommendation | None = None
    recommended: Recommendation | None = None
    expected_gain: float | None = None
    warnings: list[str] = field(default_factory=list)
    gains: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        campaign: CampaignFile,
        analysis: Analysis,
        at: Point | None = None,
        weights: Mapping[str, float] | None = None,
    ) -> ModelAnswer:
        try:
            answer = analysis.answer(at, list(weights.values()) if weights else None)
            gain = None if at else analysis.gain(campaign.config.batch_size())
            skills = analysis.skill()
        except InputError:
            raise
        except (ArithmeticError, RuntimeError, ValueError) as error:
            # What was measured is still worth showing.
            return cls(warnings=[f"The model could not recommend a setting ({error})."])
        completed = sum(result.completed for result in analysis.history.results)
        too_early = _too_early(campaign, completed, analysis.ready)
        doubts = [too_early] if too_early else _doubts(skills, enough_results(campaign))
        warnings = [*doubts, *analysis.warnings]
        for pick, name in ((answer.tried, "best tried"), (answer.recommended, "recommended")):
            if pick and (why := breach(campaign.problem.space, pick.params)):
                warnings.append(f"The model's {name} setting is not allowed today: {why}.")
        if answer.recommended and not too_early:
            warnings += _extrapolations(analysis, answer.recommended.params, "the recommended ")
        if gain is None:
            return cls(answer.tried, answer.recommended, None, warnings)
        labels = [objective.label for objective in campaign.goal.objectives]
        gains = dict(zip(labels, gain.each, strict=True))
        return cls(answer.tried, answer.recommended, gain.total, warnings, gains)


def model_answer(
    campaign: CampaignFile,
    ledger: Ledger,
    at: Point | None = None,
    weights: Mapping[str, float] | None = None,
) -> ModelAnswer:
    """The stored answer if nothing has changed since, or else a new fit. `at` holds values."""
    stored = {} if at or weights else ledger.recall("answer", {})
    # An answer from an earlier release lacks the gains, and the doubts among its warnings.
    if "gains" in stored and stored["basis"] == _basis(campaign, ledger):
        tried, recommended = map(_recommendation, (stored["tried"], stored["recommended"]))
        rest = (stored[key] for key in ("expected_gain", "warnings", "gains"))
        return ModelAnswer(tried, recommended, *rest)
    if not ledger.trials(Status.COMPLETED):
        return ModelAnswer()
    from bo_core.analysis import Analysis

    return ModelAnswer.of(campaign, Analysis(campaign.problem, ledger.history()), at, weights)


def store_answer(campaign: CampaignFile, ledger: LedgerWriter) -> ModelAnswer:
    basis = _basis(campaign, ledger)  # First, as another process may tell during the fit.
    answer = model_answer(campaign, ledger)
    ledger.remember("answer", {**asdict(answer), "basis": basis})
    return answer


def caveat(campaign: CampaignFile, ledger: Ledger, has_model: bool) -> str | None:
    """Why the model's word is missing or should not be leant on, if so."""
    return _too_early(campaign, len(ledger.trials(Status.COMPLETED)), has_model)


def prediction_doubts(campaign: CampaignFile, analysis: Analysis, point: Point) -> list[str]:
    """Why not to lean on the model's prediction for this setting."""
    completed = sum(result.completed for result in analysis.history.results)
    if too_early := _too_early(campaign, completed, analysis.ready):
        return [too_early]
    doubts = _doubts(analysis.skill(), enough_results(campaign))
    return [*doubts, *_extrapolations(analysis, point, "")]


def _too_early(campaign: CampaignFile, count: int, has_model: bool) -> str | None:
    needed = enough_results(campaign)
    if count < needed:
        text = (
            f"Too few results to draw conclusions: there {'is' if count == 1 else 'are'} {count}, "
            f"and this campaign needs at least {needed}."
        )
        return f"{text} Take what the model says as a rough guess." if has_model else text
    if not has_model:
        outcomes = " or ".join(campaign.goal.outcomes)
        return f"The model has learnt nothing yet: the results for {outcomes} do not vary."
    return None


def _doubts(skills: Mapping[str, Skill], enough: int) -> list[str]:
    doubts = []
    for outcome, skill in skills.items():
        if skill.count < enough:
            doubts.append(
                f"{outcome} has too few results ({skill.count}) to judge the model by. "
                "Take what it says as a rough guess."
            )
        elif skill.agreement is not None and not skill.has_trend:
            doubts.append(
                f"For {outcome}, {CANNOT_TELL}. Its estimates are guesses, and the best result "
                "may be luck: repeat it before you rely on it."
            )
        elif skill.overconfident:
            doubts.append(
                f"For {outcome}, the model is surer than it should be: only {skill.inside} of "
                f"{skill.count} results fell inside its 95% intervals."
            )
    return doubts


def _extrapolations(analysis: Analysis, point: Point, role: str) -> list[str]:
    """A sentence on the values that lie well beyond all results, if there are any."""
    from bo_core.analysis.coverage import beyond_results

    if not (values := beyond_results(analysis.problem.space, analysis.history.results, point)):
        return []
    return [f"Nothing was measured near {role}{show_pairs(values)}: that is a guess."]


def enough_results(campaign: CampaignFile) -> int:
    """A model can be fitted to fewer, but then it mostly repeats its prior."""
    return max(2 * len(campaign.config.parameters) + 2, 10)


def _basis(campaign: CampaignFile, ledger: Ledger) -> list[Any]:
    size, copies = campaign.problem.space.size, campaign.knowledge.copies
    checksums = [zlib.crc32(content.encode()) for content in copies.values()]
    return [ledger.cursor(), campaign.document.data, size, *checksums]


def _recommendation(data: dict[str, Any] | None) -> Recommendation | None:
    if data is None:
        return None
    return Recommendation(data["params"], estimates(data["estimates"]), data["feasibility"])
