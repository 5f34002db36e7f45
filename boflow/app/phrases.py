"""Messages as the page says them: with its own controls where the commands name their options."""

from __future__ import annotations

import os
import re
from pathlib import Path

from bo_campaign.record.trial import Operation

_OPTIONS = "under “How the file is read”"
_EARLIER = "“Add earlier results” on the Trials page"
REPHRASED = {
    r", but the sheet says (.*)\. If the sheet is right, add --amend, or first run: .*": (
        r", not \1. To correct the record, tick “Replace recorded values”."
    ),
    r"If the trials really were run like this, add --trust\.": (
        f"If the trials really were run like this, tick “This is the right sheet” {_OPTIONS}."
    ),
    r"Add or rename a column, or use --map COLUMN=NAME\.|Say which column holds what with --map "
    r"COLUMN=NAME\.": f"Say which column holds what {_OPTIONS}.",
    r"Give a setting that was never written down with --set NAME=VALUE\.": (
        "A setting that was never written down needs a column too."
    ),
    r"For replicates in numbered columns, add --replicates\.": "",
    r"Or (?:give it with --set NAME=VALUE, or )?leave such rows out with --skip-\w+\.": (
        f"Or have such rows left out, {_OPTIONS}."
    ),
    r"; --skip-hidden leaves them out": f", unless you leave them out {_OPTIONS}",
    r"--map .*: map each column, and each name, only once": "Choose each column only once",
    r"--map names no column": "there is no column",
    r"; --again adds such rows": "",
    r"; `tell` and `import` also take --decimal point or --decimal comma": "",
    r"Hide or remove the others\. `tell`, .* --all-worksheets\.": f"Choose one {_OPTIONS}.",
    r"Hand it in with `boflow tell`": "Hand it in on the Batch page",
    r"go in with `boflow tell`": "go in on the Batch page",
    r"with `boflow import`": f"with {_EARLIER}",
    r"Correct the trial with `boflow amend`": "Correct the trial on the Trials page",
    r"Use `boflow amend` or `boflow exclude` instead": "Correct the trial instead",
    r"or copy the file under a new name and bring the results over with `boflow trials --csv` "
    r"and `boflow import`": "or start a new campaign that learns from this one",
    r"Export its results with `boflow trials --csv`,": "Download its trials,",
    r"Say which column is the result: --maximize COLUMN or --minimize COLUMN": (
        "Say which column is the result: choose “maximise” or “minimise” for it"
    ),
    r"Name such a column with --parameter COLUMN, or start from `boflow init lab`": (
        "Choose “A setting” for such a column, or start from an empty form"
    ),
    r" with --ignore COLUMN": "",
    r"(added to|the range in) the campaign file": r"\1 the set-up",
    r"for an outcome that has an entry under `outcomes`": "for a result with a unit or limits",
    r"the limits under `outcomes`": "its limits in the set-up",
    r"Give the value that it had then as its `default`, use `when` to tie it to a new choice, ": (
        "Give the value that it had then as its usual value, "
    ),
    r"write \{choices: \[(.*)\]\}": r"make it a list with the one choice \1",
    r"with `or_zero` or `low: 0`": "if it may be absent, or starts at 0",
    r"`?\bor_zero\b`?": "“May be absent”",
    r"Use `forbidden` for": "Use “Combinations to avoid” for",
    r"under `subject_to`": "under “Limits on results”",
    r"low \((.*)\) must be below high \((.*?)\)": r"“From” (\1) must be below “To” (\2)",
    r"give low and high$": "make it a range",
    r"\b(\d[\d,]* (?:valid )?)setting(?=s? a batch|s?\.?$)": r"\1recipe",
    r"with `boflow tell`, and those": "on the Batch page, and those",
    r"\b([Tt]he|this) ledger\b": r"\1 record",
    r"then give the command again": "then try again",
    r"out of `learn_from`": "out of “Learn from”",
}
_COMMAND = re.compile(
    r"`boflow [a-z]|`(?:add|amend|exclude|tell|import|optimize)`|(?<![\w'-])(?:-n\b|--[a-z]{2})"
)
_ACTIONS = {
    "tell": "Recorded",
    "import": "Imported",
    "amend": "Corrected",
    "exclude": "Set aside",
    "retry": "Queued again",
    "add": "Queued",
}


def plain(message: object, folder: Path) -> str:
    """Files go by their bare names. A sentence that still names a command is left out."""
    place = re.escape(f"{folder}{os.sep}")
    text = re.sub(rf"{place}(?:\.boflow-app.uploads.[0-9a-f]{{16}}.)?", "", str(message))
    for pattern, words in REPHRASED.items():
        text = re.sub(pattern, words, text)
    lines = [re.split(r"(?<=[.?]) +", line) for line in text.split("\n")]
    kept = (" ".join(s for s in line if not _COMMAND.search(s)).strip() for line in lines)
    return "\n".join(filter(None, kept)) or text


def sentence(text: str) -> str:
    """A message that was written to follow a colon, standing alone. Names keep their case."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first in _OPENINGS else text


_OPENINGS = frozenset(
    "a an every give it must no only one the there this trial".split()  # noqa: SIM905
)


def deed(operation: Operation) -> str:
    """An operation of the history, such as `Corrected trial 3 (typed 34.5)`."""
    if operation.kind not in _ACTIONS:
        return operation.description
    return f"{_ACTIONS[operation.kind]} {operation.description.partition(' ')[2]}"
