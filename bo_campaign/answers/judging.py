"""Which tried setting is the answer. The model's verdict is kept, to be read without torch."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bo_campaign.config.file import CampaignFile
from bo_campaign.folder import ANSWER_NAME
from bo_campaign.record.trial import Trial, estimates
from bo_campaign.system.files import write_whole
from bo_core.answer import answer_by_runs, needs_model, tried_settings
from bo_core.problem.goal import Goal
from bo_core.records import Answer, Estimate, History, Point, Suspect, TriedSetting, typed_texts

if TYPE_CHECKING:
    from bo_core.analysis import Analysis

_CACHE_FORMAT = 1
"""Raise it when the model changes, so that an earlier one's verdicts are not reused."""


@dataclass(frozen=True)
class Leader:
    """A tried setting, judged by its `runs`. `trial` is one of them, with the outcomes of all.

    `broke` of the runs broke a limit. The `estimates` of its true values, and the `chance` that one
    new run meets every limit, need a model. `confirmed` is None before any repeat.
    """

    trial: Trial
    runs: list[int]
    broke: int = 0
    estimates: dict[str, Estimate] = field(default_factory=dict)
    chance: float | None = None
    confirmed: bool | None = None


@dataclass(frozen=True)
class SuspectResult:
    """A value that is probably a gross error, and what the other results lead one to expect."""

    id: int
    outcome: str
    value: float
    expected: Estimate


@dataclass(frozen=True)
class Verdict:
    """The `leaders` are the answer, or the Pareto set. `passed_over` had the best measurements.

    A `provisional` one goes by the means of the runs: the model has not seen the last results.
    """

    leaders: list[Leader] = field(default_factory=list)
    passed_over: list[Leader] = field(default_factory=list)
    suspects: list[SuspectResult] = field(default_factory=list)
    provisional: bool = False


def with_formulas(goal: Goal, trial: Trial) -> Trial:
    if not (goal.computed and trial.status.can_be_answer):
        return trial
    return replace(trial, outcomes=trial.outcomes | goal.computed_values(trial))


class Judge:
    """The verdict on some trials. It depends on the campaign file and their results alone."""

    def __init__(self, file: CampaignFile, trials: Sequence[Trial]) -> None:
        self.file, self.trials = file, [trial for trial in trials if trial.is_result]
        self.results = [trial.result for trial in self.trials]
        self.completed = [
            trial
            for trial in self.trials
            if trial.status.can_be_answer and file.goal.is_full(trial.params)
        ]

    @cached_property
    def analysis(self) -> Analysis:
        from bo_core.analysis import Analysis  # It loads torch.

        return Analysis(self.file.problem, History(self.results))

    def known_verdict(self) -> Verdict:
        """At once: the model's if it is kept, or else that of the runs alone."""
        if (kept := self.recall("verdict")) is not None:
            return self._as_verdict(self._restored(kept))
        verdict = self._as_verdict(answer_by_runs(self.file.goal, self.results))
        return replace(verdict, provisional=needs_model(self.file.goal, self.results))

    def leading_verdict(self) -> Verdict:
        """With the right leaders, for which a model is fitted only if it could change them."""
        known = self.known_verdict()
        return self.verdict() if known.provisional else known

    def verdict(self, at: Point | None = None) -> Verdict:
        """The model's, among the settings with the values `at`."""
        if not self.completed:
            return Verdict()
        if at:
            return self._as_verdict(self.analysis.leaders(at))
        if self.recall("verdict") is None:
            answer = self.analysis.leaders()
            parts = ("leaders", "passed_over", "suspects")
            self.keep("verdict", {k: [asdict(one) for one in getattr(answer, k)] for k in parts})
        return self.known_verdict()

    def _restored(self, kept: dict[str, Any]) -> Answer:
        """The outcomes come from the results, since JSON loses how they were typed."""
        suspects = [
            Suspect(one["index"], one["outcome"], one["value"], Estimate(**one["expected"]))
            for one in kept["suspects"]
        ]
        settings = {s.runs: s for s in tried_settings(self.file.goal, self.results, suspects)}
        leaders, passed_over = (
            [
                replace(
                    settings[tuple(one["runs"])],
                    estimates=estimates(one["estimates"]),
                    chance=one["chance"],
                    confirmed=one["confirmed"],
                )
                for one in kept[part]
            ]
            for part in ("leaders", "passed_over")
        )
        return Answer([], leaders=leaders, passed_over=passed_over, suspects=suspects)

    def _as_verdict(self, answer: Answer) -> Verdict:
        doubted = {suspect.index for suspect in answer.suspects}

        def leader(setting: TriedSetting) -> Leader:
            first = min(setting.runs, key=lambda index: (index in doubted, index))
            return Leader(
                with_formulas(
                    self.file.goal, replace(self.trials[first], outcomes=dict(setting.outcomes))
                ),
                [self.trials[index].id for index in setting.runs],
                *(setting.broke, setting.estimates, setting.chance, setting.confirmed),
            )

        return Verdict(
            list(map(leader, answer.leaders)),
            list(map(leader, answer.passed_over)),
            [
                SuspectResult(self.trials[one.index].id, one.outcome, one.value, one.expected)
                for one in answer.suspects
            ],
        )

    @cached_property
    def _basis(self) -> str:
        results = [
            (t.status, t.params, t.outcomes, typed_texts(t.outcomes), t.rungs, t.result.blocks)
            for t in self.trials
        ]
        parts = [_CACHE_FORMAT, self.file.document.data, self.file.stamp(), results]
        return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()

    @cached_property
    def _kept(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            kept = json.loads((self.file.state / ANSWER_NAME).read_bytes())
            if kept["basis"] == self._basis and kept.pop("checksum") == _checksum(kept):
                return kept
        return {"basis": self._basis}

    def recall(self, name: str) -> Any:
        """What was kept under this name for these very results, or None."""
        return self._kept.get(name)

    def keep(self, name: str, value: Any) -> None:
        """In a folder that cannot be written, it is worked out anew the next time."""
        self._kept[name] = json.loads(json.dumps(value))
        text = json.dumps({**self._kept, "checksum": _checksum(self._kept)})
        with suppress(OSError):
            if self.file.state.is_dir():
                write_whole(self.file.state / ANSWER_NAME, text.encode())


def _checksum(kept: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(kept).encode()).hexdigest()
