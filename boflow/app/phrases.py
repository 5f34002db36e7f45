"""Messages as the page says them: with its own controls where the commands name their options."""

from __future__ import annotations

import os
import re
from pathlib import Path

from bo_core.messages import FileRemedy, Message, Remedy
from boflow.api.values import Mend, Operation, Trial

_OPTIONS = "under “How the file is read”"
_EARLIER = "“Add earlier results” on the Trials page"
_REPLACE = "To correct the record, tick “Replace recorded values”."
WORDS: dict[Remedy, str] = {
    Mend.MAP_COLUMN: f"Say which column holds what {_OPTIONS}.",
    Mend.MAP_ONCE: "Choose each column only once.",
    Mend.MAPPED_COLUMN_MISSING: "there is no column '{header}'.",
    Mend.WRITE_MAP: f"Choose the columns {_OPTIONS}.",
    Mend.MAPPED_NAME_MISSING: "The campaign has no '{name}'.",
    Mend.MAP_ANYWAY: f"If they are the same quantity all the same, choose the column {_OPTIONS}.",
    Mend.IGNORE_COLUMN: "",
    Mend.SET_MISSING: "A setting that was never written down needs a column too.",
    Mend.READ_REPLICATES: "",
    Mend.SKIP_INCOMPLETE: f"Or have such rows left out, {_OPTIONS}.",
    Mend.SKIP_OUTSIDE: f"Or have such rows left out, {_OPTIONS}.",
    Mend.SKIP_HIDDEN: f", unless you leave them out {_OPTIONS}",
    Mend.GIVE_ENCODING: f" Or choose its alphabet {_OPTIONS}.",
    Mend.GIVE_DIRECTION: f"If {{better}} is better there too, choose the column {_OPTIONS}.",
    Mend.GIVE_DECIMAL_MARK: "",
    Mend.CHOOSE_WORKSHEET: f"Choose one {_OPTIONS}.",
    Mend.READ_WORKSHEET: f"Add it on its own, and choose its columns {_OPTIONS}.",
    Mend.ADD_CHOICE: "A new choice must be added to the set-up first.",
    Mend.WIDEN_RANGE: "Correct the cell or, if the value is true, widen the range in the set-up.",
    Mend.DECLARE_OUTCOME: "A limit such as <5 is read for a result with a unit or limits.",
    Mend.TRUST_SHEET: (
        f"If the trials really were run like this, tick “This is the right sheet” {_OPTIONS}."
    ),
    Mend.TELL_SHEET: "Hand it in on the Batch page",
    Mend.TELL_RESULTS: "Results of suggested trials go in on the Batch page.",
    Mend.IMPORT: f"with {_EARLIER}",
    Mend.AMEND: _REPLACE,
    Mend.AMEND_FROM_SHEET: _REPLACE,
    Mend.AMEND_FROM_TABLE: f"{_REPLACE} If its rows are new runs, give the file another name.",
    Mend.AMEND_OR_EXCLUDE: "Correct the trial instead.",
    Mend.PUT_BACK: " To put that back, correct the trial on the Trials page.",
    Mend.IMPORT_AMEND: " If it corrects them, give it the name of that file, and add it again.",
    Mend.IMPORT_AGAIN: "",
    Mend.EXCLUDE_INSTEAD: "",
    Mend.REPEAT: "",
    Mend.LIST_TRIALS: "",
    Mend.QUEUE_ROWS: "",
    Mend.WRITE_PENDING: "",
    Mend.EXCLUDE_WAITING: "If none will come, set it aside on the Trials page.",
    Mend.PENDING_ALONE: "The sheet of awaited results takes no options.",
    Mend.AMOUNT_NEEDS_MIXTURE: "An amount needs a mixture: a rule such as a + b + c == 100.",
    Mend.WRITE_AMOUNT: "{text}: write one plain number and its unit, such as '250 g'.",
    Mend.NAME_ANOTHER_SHEET: "Hand it in on the Batch page.",
    Mend.NAME_RESULT: "Say which column is the result: choose “maximise” or “minimise” for it.",
    Mend.NAME_PARAMETER: "Choose “A setting” for such a column, or start from an empty form.",
    Mend.IGNORE_IN_DRAFT: "",
    Mend.MAKE_SETTING: "If it was set, say so under “Change what the columns are”.",
    Mend.MAKE_READING: "If it was measured, say so under “Change what the columns are”.",
    Mend.GIVE_RANGE: "make it a range",
    Mend.START_AFRESH: "or start a new campaign that learns from this one",
    Mend.KEEP_RESULTS: "Put it back, or ask whoever runs this campaign to confirm the change.",
    Mend.GIVE_DEFAULT: "Give the value that it had then as its usual value, remove it",
    Mend.ALLOW_ZERO_ON_LOG: "Tick “May be absent”, drop the log scale, or set that trial aside",
    Mend.EXPORT_TRIALS: "Download its trials",
    Mend.INIT: "",
    Mend.LIST_STRATEGIES: "",
    Mend.RESTORE: "",
    Mend.RUN_THERE: "",
    Mend.ENTER_AGAIN: (
        "Enter the results of open trials again on the Batch page, and those of missing trials "
        f"with {_EARLIER}."
    ),
    Mend.TRY_AGAIN: "try again",
    Mend.STOP_RUN: "Wait for it.",
    FileRemedy.ORDER_ENDS: "“From” ({low}) must be below “To” ({high}).",
    FileRemedy.FIX_VALUE: "To fix the value, make it a list with the one choice {value}.",
    FileRemedy.ALLOW_ZERO: "An amount can be left out only if it may be absent, or starts at 0.",
    FileRemedy.RAISE_LOW: (
        "“May be absent” adds 0 below a range. Raise “From” to the least useful amount, or untick "
        "it."
    ),
    FileRemedy.FORBID_CHOICES: "Use “Combinations to avoid” for its choices.",
    FileRemedy.NAME_OUTCOME: "Name a result, as a goal or under “Limits on results”.",
    FileRemedy.CHANGE_LIMITS: "Correct it, or change its limits in the set-up.",
    FileRemedy.DROP_SOURCE: "take it out of “Learn from”",
}
_ACTIONS = {
    "tell": "Recorded",
    "import": "Imported",
    "amend": "Corrected",
    "exclude": "Set aside",
    "retry": "Queued again",
    "add": "Queued",
}


def plain(message: object, folder: Path) -> str:
    """The message with the page's remedies. Files go by their bare names."""
    uploads = re.escape(os.path.join(".boflow-app", "uploads", "")) + "[0-9a-f]{16}."
    place = re.escape(f"{folder}{os.sep}")
    return re.sub(f"{place}(?:{uploads})?", "", Message(message).worded(WORDS))


def sentence(text: str) -> str:
    """A message that was written to follow a colon, standing alone. Names keep their case."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first in _OPENINGS else text


_OPENINGS = frozenset(
    "a an every give it must no only one the there this trial".split()  # noqa: SIM905
)


def action(operation: Operation) -> str:
    """An operation of the history, such as `Corrected trial 3 (typed 34.5)`."""
    if operation.kind == "undo":
        return "Put back by an undo"
    if operation.kind not in _ACTIONS:
        return operation.description
    return f"{_ACTIONS[operation.kind]} {operation.description.partition(' ')[2]}"


def group(trial: Trial) -> str:
    """Where a trial belongs. People with plates count those, and the others count batches."""
    return f"Plate {trial.plate}" if trial.well else f"Batch {trial.batch}"
