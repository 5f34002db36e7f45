"""The answer with all that is said of it. Every way in shows this one value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bo_campaign.answers import doubts
from bo_campaign.answers.advice import advice
from bo_campaign.answers.breaches import allowed_among, breach_warnings
from bo_campaign.answers.judging import Judge, Leader, SuspectResult, Verdict
from bo_campaign.answers.progress import best_trials
from bo_campaign.answers.trade_offs import TradeOff, Weights, checked_weights, trade_offs
from bo_campaign.config.file import CampaignFile
from bo_campaign.record.trial import Trial
from bo_core.errors import InputError
from bo_core.records import Estimate, Point, Recommendation


@dataclass(frozen=True)
class Best:
    """The first seven fields are the answer's, as `Leader` has them. `id` is one of its `runs`.

    Under several objectives the answer is one of the `leaders`, the Pareto set: the compromise if
    weights are given, or else the best in the first objective. `front` has the leaders that today's
    file allows, if any, and `trade_offs` a few of those by name. `measured` holds the best single
    measurements. `command` runs the answer again, and `folder` holds its files. The rest is the
    model's `Advice`.
    """

    id: int | None = None
    params: Point | None = None
    outcomes: Mapping[str, float] | None = None
    runs: list[int] = field(default_factory=list)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    chance: float | None = None
    confirmed: bool | None = None
    command: str | None = None
    folder: str | None = None
    leaders: list[Leader] = field(default_factory=list)
    front: list[Trial] = field(default_factory=list)
    trade_offs: list[TradeOff] = field(default_factory=list)
    measured: list[Trial] = field(default_factory=list)
    suspects: list[SuspectResult] = field(default_factory=list)
    tried: Recommendation | None = None
    recommended: Recommendation | None = None
    expected_gain: float | None = None
    gains: dict[str, float] = field(default_factory=dict)
    is_exhausted: bool = False
    warnings: list[str] = field(default_factory=list)


def best(judge: Judge, at: Point | None = None, weights: Weights | None = None) -> Best:
    """`at` holds some parameters at values. `weights` say how much each objective counts."""
    file, goal = judge.file, judge.file.goal
    checked = checked_weights(goal, weights)
    verdict, advised = _verdict(judge, at), advice(judge, at, checked)

    # Pick the answer among the leaders, and those to choose from.
    leaders = {leader.trial.id: leader for leader in verdict.leaders}
    standing = [leader.trial for leader in verdict.leaders]
    front = allowed_among(file, standing, judge.trials) or standing
    named = trade_offs(goal, front, checked)
    top = named[0].trial if checked and named else next(iter(standing), None)

    # Say what speaks against them.
    shown = [leaders[one.trial.id] for one in named if one.trial.id in leaders] or verdict.leaders
    warnings = breach_warnings(file, standing, judge.trials)
    warnings += [*doubts.on_the_runs(judge, verdict, shown), *advised.warnings]

    first = leaders[top.id] if top and top.id in leaders else None
    if first and goal.confidence and first.chance is not None and first.chance < goal.confidence:
        warnings.append(
            f"No tried setting is yet known to pass {goal.confidence:.0%} of its runs. The answer "
            f"is the safest, with a chance of {first.chance:.0%}."
        )

    chosen = {name: x for name, x in (at or {}).items() if not file.space.parameters[name].measured}
    held = [trial for trial in judge.completed if chosen.items() <= trial.params.items()]
    whole = Best(
        leaders=verdict.leaders,
        front=front,
        trade_offs=named,
        measured=best_trials(goal, held or judge.trials),
        suspects=verdict.suspects,
        tried=advised.tried,
        recommended=advised.recommended,
        expected_gain=advised.expected_gain,
        gains=advised.gains,
        is_exhausted=advised.is_exhausted,
        warnings=warnings,
    )
    if top is None:
        return whole
    answer = leaders.get(top.id, Leader(top, [top.id]))
    return replace(
        whole,
        id=top.id,
        params=top.params,
        outcomes=top.outcomes,
        runs=answer.runs,
        estimates=answer.estimates,
        chance=answer.chance,
        confirmed=answer.confirmed,
    )


def keep_answer(file: CampaignFile, trials: Sequence[Trial]) -> None:
    """Work it out now, so that a later reader need not load a model."""
    best(Judge(file, trials))


def _verdict(judge: Judge, at: Point | None) -> Verdict:
    try:
        return judge.verdict(at)
    except InputError:
        raise
    except (ArithmeticError, RuntimeError, ValueError):
        return judge.known_verdict()  # The advice fails too, and says so.
