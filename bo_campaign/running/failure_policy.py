"""Whether a streak of failures is the fault of the settings or of the world: the states.

    Calm ── a streak ──▶ Rechecking ── it works ─────────────▶ Repeating ──▶ Calm
                          │   ▲  ╰──── it works elsewhere only ▶ BrokenSlot ─▶ Calm
                          ╰───╯  ╰──── it keeps failing ───────▶ Outage

A *recheck* evaluates a setting that has worked, off the record, in the suspects' slot. If it works,
the world may only just have come back, so one suspect is *repeated*: if that works too, the others
run again, and if it fails as before, the failures stand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

FALSE_ALARMS = 0.001
"""A recheck must fail so often that an objective which fails at random does so this rarely."""
TRIES_HERE = (3, 8)
TRIES_ELSEWHERE = 2


@dataclass(frozen=True)
class Calm:
    """No failure is being looked into."""


@dataclass(frozen=True)
class Rechecking:
    """The next recheck runs in the `slot` under suspicion, or `elsewhere`."""

    slot: int
    elsewhere: bool = False
    failed_here: int = 0
    failed_elsewhere: int = 0
    worked_elsewhere: bool = False


@dataclass(frozen=True)
class Repeating:
    """The slot works, and a suspect runs again in it. Before, its `error` was of this kind."""

    slot: int
    trial: int | None = None
    error: str = ""


@dataclass(frozen=True)
class BrokenSlot:
    slot: int


@dataclass(frozen=True)
class Outage:
    """Nothing works. The setting of that `trial` was the last to be tried, and gave that error."""

    trial: int
    error: str


State = Calm | Rechecking | Repeating | BrokenSlot | Outage


def tries_here(mishaps: int, results: int) -> int:
    """How often a recheck must fail, given how often trials have so far."""
    chance = (mishaps + 1) / (results + 3)
    least, most = TRIES_HERE
    return min(max(math.ceil(math.log(FALSE_ALARMS, chance)), least), most)


def after_recheck(
    state: Rechecking, trial: int, error: str | None, tries: int, has_other_slots: bool
) -> State:
    """The state once the setting of `trial` was tried again. Without an `error`, it worked."""
    if error is None:
        # Elsewhere it may also have worked because the world is back. One more try here tells.
        here_again = replace(state, elsewhere=False, worked_elsewhere=True)
        return here_again if state.elsewhere else Repeating(state.slot)

    if state.elsewhere:
        state = replace(state, failed_elsewhere=state.failed_elsewhere + 1)
    elif state.worked_elsewhere:
        return BrokenSlot(state.slot)
    else:
        state = replace(state, failed_here=state.failed_here + 1)

    if state.failed_here < tries:
        return replace(state, elsewhere=False)
    if has_other_slots and state.failed_elsewhere < TRIES_ELSEWHERE:
        return replace(state, elsewhere=True)
    return Outage(trial, error)
