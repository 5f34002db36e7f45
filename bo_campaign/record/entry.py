"""What someone says of a trial. Every way in turns its input into entries."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bo_campaign.findings import Place
from bo_campaign.record.trial import CurveStep
from bo_campaign.wording import fold
from bo_core.errors import InputError, suggest
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.problem import Problem

Locate = Callable[[str | None], Place]
"""Where a name's value was typed or, for None, the whole entry."""


@dataclass(frozen=True)
class Entry:
    """Values for the trial of that number or, without one, for a trial that is not on record.

    A name that is left out says nothing, and neither does a `status` or `notes` of None. An outcome
    or a record of None is to be removed.

    A row of a table `is_copy`: it repeats what was known when the table was written, so a value in
    it need not be news. `reason` and `curve` are those of a new trial.
    """

    trial: int | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    outcomes: Mapping[str, float | None] = field(default_factory=dict)
    records: Mapping[str, str | None] = field(default_factory=dict)
    status: Status | None = None
    notes: str | None = None
    is_copy: bool = False
    reason: str = ""
    curve: Sequence[CurveStep] = ()
    locate: Locate | None = field(default=None, compare=False)

    @property
    def numbers(self) -> dict[str, float]:
        """The outcomes that have a value."""
        return {name: value for name, value in self.outcomes.items() if value is not None}


def own_name(problem: Problem, name: str) -> str:
    """A field of the record's own gives way to a parameter or an outcome of the same name."""
    taken = {fold(other) for other in (*problem.space.parameters, *problem.goal.outcomes)}
    return f"boflow {name}" if fold(name) in taken else name


def entry_of(
    problem: Problem, record_names: Sequence[str], trial_id: int, values: Mapping[str, Any]
) -> Entry:
    """The entry for values by name: settings, records, `status`, `notes`, and else outcomes."""
    left, notes = dict(values), own_name(problem, "notes")
    return Entry(
        trial_id,
        status=checked_status(left.pop(own_name(problem, "status"), None)),
        notes=str(left.pop(notes) or "") if notes in left else None,
        params={name: left.pop(name) for name in problem.space.parameters if name in left},
        records=checked_records({n: left.pop(n) for n in record_names if n in left}, record_names),
        outcomes=dict.fromkeys(left) | checked_outcomes(problem, left),
    )


def checked_outcomes(problem: Problem, given: Mapping[str, Any]) -> dict[str, float]:
    """The finite numbers among some outcomes, of which none need be the goal's."""
    return problem.goal.checked_outcomes(dict.fromkeys(problem.goal.outcomes) | dict(given))


def checked_status(word: object) -> Status | None:
    if word is None or word == "":
        return None
    if (status := Status.from_word(word)) is None:
        mend = suggest(word, (status for status in Status if status.is_ending))
        raise InputError(f"'{word}' is no status. {mend}", ("status",))
    return status


def checked_records(given: Mapping[str, Any], names: Sequence[str]) -> dict[str, str | None]:
    """Records are kept as text. An empty one is removed."""
    for name in given:
        if name not in names:
            mend = suggest(name, names, "List it under `records` in the campaign file.")
            raise InputError(f"the campaign keeps no record '{name}'. {mend}", ("records",))
    return {name: None if value in (None, "") else str(value) for name, value in given.items()}
