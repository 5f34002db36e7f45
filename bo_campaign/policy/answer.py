"""What the model makes of the results. Kept in the ledger, so that reading it needs no torch."""

from __future__ import annotations

import zlib
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from bo_campaign.config.file import CampaignFile
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import estimates
from bo_campaign.ledger.writer import LedgerWriter
from bo_core.errors import InputError
from bo_core.records import Point, Recommendation

if TYPE_CHECKING:
    from bo_core.analysis import Analysis


@dataclass(frozen=True)
class ModelAnswer:
    """`tried` is the tried setting that the model rates highest, `recommended` the best anywhere.

    `expected_gain` is that of one more batch. All are None while there is no model.
    """

    tried: Recommendation | None = None
    recommended: Recommendation | None = None
    expected_gain: float | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, insight: Analysis, batch_size: int, at: Point | None = None) -> ModelAnswer:
        try:
            answer, gain = insight.answer(at), None if at else insight.expected_gain(batch_size)
        except InputError:
            raise
        except (ArithmeticError, RuntimeError, ValueError) as error:
            # What was measured is still worth showing.
            return cls(warnings=[f"The model could not recommend a setting ({error})."])
        return cls(answer.tried, answer.recommended, gain, list(insight.warnings))


def model_answer(campaign: CampaignFile, ledger: Ledger, at: Point | None = None) -> ModelAnswer:
    """The stored answer if nothing has changed since, or else a new fit. `at` holds values."""
    stored = ledger.recall("answer")
    if not at and stored and stored["basis"] == _basis(campaign, ledger):
        tried, recommended = map(_recommendation, (stored["tried"], stored["recommended"]))
        return ModelAnswer(tried, recommended, stored["expected_gain"], stored["warnings"])
    if not ledger.trials("completed"):
        return ModelAnswer()
    from bo_core.analysis import Analysis

    insight = Analysis(campaign.problem, ledger.history())
    return ModelAnswer.of(insight, campaign.config.batch_size(), at)


def store_answer(campaign: CampaignFile, ledger: LedgerWriter) -> ModelAnswer:
    basis = _basis(campaign, ledger)  # First, as another process may tell during the fit.
    answer = model_answer(campaign, ledger)
    ledger.remember("answer", {**asdict(answer), "basis": basis})
    return answer


def caveat(campaign: CampaignFile, ledger: Ledger, has_model: bool) -> str | None:
    """Why the model's word is missing or should not be leant on, if so."""
    problem, count = campaign.problem, len(ledger.trials("completed"))
    needed = enough_results(campaign)
    if count < needed:
        text = (
            f"Too few results to draw conclusions: there {'is' if count == 1 else 'are'} {count}, "
            f"and this campaign needs at least {needed}."
        )
        return f"{text} Take what the model says as a rough guess." if has_model else text
    if not has_model:
        outcomes = " or ".join(problem.goal.outcomes)
        return f"The model has learnt nothing yet: the results for {outcomes} do not vary."
    return None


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
