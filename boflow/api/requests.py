"""Requests from other machines. One may come twice, and several may be answered as one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from bo_campaign.access.tokens import Tokens
from bo_campaign.errors import Outdated
from bo_campaign.ledger.export import curve_json, trial_of_json
from bo_campaign.ledger.identity import acting_as
from bo_campaign.ledger.receipts import Receipt, drop_old_receipts
from bo_campaign.record.trial import MAX_BATCH_SIZE, Trial
from bo_campaign.running import asked
from bo_campaign.running.asked import MAX_LEASE_SECONDS, MAX_STEP
from bo_campaign.running.budget import Budget
from bo_core.errors import InputError
from boflow.api.campaign import Campaign
from boflow.api.plain import as_json

__all__ = [
    "MAX_BATCH_SIZE",
    "MAX_LEASE_SECONDS",
    "MAX_STEP",
    "Ask",
    "Caller",
    "Receipt",
    "Tokens",
    "answer_asks",
    "kept_open",
    "once",
    "trial_json",
    "trial_of_json",
]

MAX_TOGETHER = 64
"""Further settings wait for the next choice, which then knows more."""


@dataclass(frozen=True)
class Caller:
    """`name` is noted with each change. With a `receipt`, the request acts only once."""

    name: str
    receipt: Receipt | None = None


@dataclass
class Ask:
    """A request for `count` settings. Its `answer` is its trials as JSON, or an error."""

    caller: Caller
    count: int = 1
    at: dict[str, Any] = field(default_factory=dict)
    lease: float | None = None
    answer: list[Any] | Exception | None = None


@contextmanager
def kept_open(campaign: Campaign) -> Iterator[None]:
    """Inside the block, no change has to open and check the ledger again."""
    with campaign._core.writing() as ledger:
        drop_old_receipts(ledger)
        yield


def once(campaign: Campaign, caller: Caller, act: Callable[[Campaign], Any]) -> Any:
    """What `act` returns, as JSON, or else what it returned when this request first came.

    It is one transaction, and `act` gets the campaign as it is within that.
    """
    receipt = caller.receipt
    with acting_as(caller.name), campaign._core.writing() as ledger, ledger.transaction():
        if receipt and (answer := receipt.answer(ledger)) is not None:
            return answer
        within = copy(campaign)
        within._ledger = ledger
        answer = as_json(act(within))
        if receipt:
            receipt.keep(ledger, answer)
        return answer


def trial_json(campaign: Campaign, trial: Trial, with_curve: bool = True) -> dict[str, Any]:
    """As `trials --json` has it, but without the file's secrets."""
    shown = as_json(campaign.with_formulas(trial))
    curve = curve_json(campaign.curve(trial.id) if with_curve else ())
    return shown | {"error": trial.error and campaign.mask(trial.error)} | curve


def answer_asks(campaign: Campaign, asks: Sequence[Ask]) -> Iterator[Ask]:
    """Yields each ask once it has its answer. Those that hold the same values share a choice."""
    waiting = list(asks)
    while waiting:
        for ask in waiting:
            try:
                if receipt := ask.caller.receipt:
                    ask.answer = receipt.answer(campaign._ledger)
            except InputError as error:
                ask.answer = error
        if group := _group(campaign, [ask for ask in waiting if ask.answer is None]):
            try:
                _choose(campaign, group)
            except Outdated:
                pass  # Another server has answered one of them meanwhile.
            except Exception as error:
                for ask in group:
                    ask.answer = error
        yield from (ask for ask in waiting if ask.answer is not None)
        waiting = [ask for ask in waiting if ask.answer is None]


def _group(campaign: Campaign, asks: Sequence[Ask]) -> list[Ask]:
    """The first ask, and those that can be chosen with it. A repeat waits for the receipt."""
    group = list(asks[:1])
    if campaign.config.plate or campaign.config.controls:  # Each ask is then a whole batch.
        return group
    for ask in asks[1:]:
        keys = [one.caller.receipt.key for one in group if one.caller.receipt]
        is_repeat = ask.caller.receipt and ask.caller.receipt.key in keys
        fits = sum(one.count for one in group) + ask.count <= MAX_TOGETHER
        if ask.at == group[0].at and fits and not is_repeat:
            group.append(ask)
    return group


def _choose(campaign: Campaign, group: Sequence[Ask]) -> None:
    """An ask that gets nothing of a smaller choice stays without an answer, for the next one."""
    core, each = campaign._core, campaign.config.replicates
    answers: list[list[Any]] = []

    def share_out(trials: list[Trial]) -> None:
        answers.clear()
        with core.writing() as ledger, ledger.transaction():
            left = trials
            for ask in group:
                size = len(left) if ask is group[-1] else ask.count * each
                own, left = left[:size], left[size:]
                if trials and not own:
                    break
                answers.append([trial_json(campaign, trial, with_curve=False) for trial in own])
                asked.lease_out(ledger, own, ask.lease)
                if receipt := ask.caller.receipt:
                    if receipt.answer(ledger) is not None:
                        raise Outdated("That request has been answered.")
                    receipt.keep(ledger, answers[-1])

    core.end_overdue()
    count, names = sum(ask.count for ask in group), dict.fromkeys(a.caller.name for a in group)
    with acting_as(", ".join(names)):
        chosen = core.next_batch(Budget(core), count, asked=True, at=group[0].at, then=share_out)
    if not chosen.trials and not answers:
        share_out([])
    for ask, answer in zip(group, answers, strict=False):
        ask.answer = answer
