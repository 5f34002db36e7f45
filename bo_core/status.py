"""What has become of a trial, and the words that people and other tools have for it."""

from __future__ import annotations

from enum import StrEnum


class Status(StrEnum):
    """A trial's state. Code asks it one of its questions, and keeps no list of statuses."""

    PENDING = "pending"
    RUNNING = "running"
    COMPLETED = "completed"
    STOPPED = "stopped"
    """It was ended early."""
    FAILED = "failed"
    """Its setting is to blame for the lack of a result."""
    LOST = "lost"
    """The world is to blame."""
    EXCLUDED = "excluded"
    WITHDRAWN = "withdrawn"
    """The operation that added it was undone. Only the history shows it."""

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def is_open(self) -> bool:
        """Whether its result is still to come."""
        return self in (Status.PENDING, Status.RUNNING)

    @property
    def teaches(self) -> bool:
        """Whether the model learns from it. Such a trial also counts in `budget.trials`."""
        return self in (Status.COMPLETED, Status.STOPPED, Status.FAILED)

    @property
    def can_be_answer(self) -> bool:
        """Whether its outcomes are those of a whole trial."""
        return self is Status.COMPLETED

    @property
    def went_wrong(self) -> bool:
        """Whether it ended without a result, and not by anybody's choice."""
        return self in (Status.FAILED, Status.LOST)

    @property
    def can_be_retried(self) -> bool:
        return self.went_wrong or self is Status.STOPPED

    @property
    def is_listed(self) -> bool:
        return self is not Status.WITHDRAWN

    @property
    def is_ending(self) -> bool:
        """Whether a user may say that a trial ended like this."""
        return self.is_listed and not self.is_open

    @classmethod
    def from_word(cls, word: object) -> Status | None:
        """The status that a user or another tool means, in any letter case, if any."""
        return _WORDS.get(str(word).strip().casefold())


_WORDS: dict[str, Status] = {
    **{status.value: status for status in Status if status.is_listed},
    **dict.fromkeys(("waiting", "scheduled"), Status.PENDING),
    **dict.fromkeys(("complete", "done", "ok", "finished", "success"), Status.COMPLETED),
    **dict.fromkeys(("fail", "failure"), Status.FAILED),
    "pruned": Status.STOPPED,
    "exclude": Status.EXCLUDED,
}
