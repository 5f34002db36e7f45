"""What the model makes of the results. Kept in the ledger, so that reading it needs no torch."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from bo_campaign.campaign import Campaign
from bo_campaign.ledger import Ledger
from bo_campaign.rows import estimates
from bo_campaign.writer import LedgerWriter
from bo_core.records import Recommendation

if TYPE_CHECKING:
    from bo_core.insight import Insight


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
    def of(cls, insight: Insight, batch_size: int) -> ModelAnswer:
        answer = insight.answer()
        gain = insight.expected_gain(batch_size)
        return cls(answer.tried, answer.recommended, gain, list(insight.warnings))


def model_answer(campaign: Campaign, ledger: Ledger) -> ModelAnswer:
    """The stored answer if nothing has changed since, and otherwise a new fit."""
    stored = ledger.recall("answer")
    if stored and stored["basis"] == _basis(campaign, ledger):
        tried, recommended = map(_recommendation, (stored["tried"], stored["recommended"]))
        return ModelAnswer(tried, recommended, stored["expected_gain"], stored["warnings"])
    if not ledger.trials("completed"):
        return ModelAnswer()
    from bo_core.insight import Insight

    insight = Insight(campaign.problem, ledger.history())
    return ModelAnswer.of(insight, campaign.config.batch_size())


def store_answer(campaign: Campaign, ledger: LedgerWriter) -> ModelAnswer:
    answer = model_answer(campaign, ledger)
    ledger.remember("answer", {**asdict(answer), "basis": _basis(campaign, ledger)})
    return answer


def _basis(campaign: Campaign, ledger: Ledger) -> list[Any]:
    return [ledger.cursor(), campaign.document.data, campaign.problem.space.size]


def _recommendation(data: dict[str, Any] | None) -> Recommendation | None:
    if data is None:
        return None
    return Recommendation(data["params"], estimates(data["estimates"]), data["feasibility"])
