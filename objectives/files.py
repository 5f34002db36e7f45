"""The files of a user's objective: its source code, and the paths that it names."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from objectives.trial import ObjectiveSpec

SOURCE_SUFFIXES = (".py", ".sh", ".r", ".jl")
MAX_SOURCE_BYTES = 2**20
MAX_NAMED_PATHS = 200
_PATH = re.compile(r"[\w~./\\:-]*[./\\][\w./\\-]*\w")


def is_own_folder(folder: str | Path) -> bool:
    """Whether a folder holds the user's work: it is not hidden, an environment or a campaign's."""
    name = os.path.basename(folder)
    if name.startswith(".") or name.endswith(".boflow") or name == "__pycache__":
        return False
    return not any(os.path.exists(Path(folder, sign)) for sign in ("pyvenv.cfg", "conda-meta"))


def words_of(values: Any) -> Iterator[str]:
    """Each text in a command, and what follows its `=`. Any of them may be a path."""
    if isinstance(values, list):
        for value in values:
            yield from words_of(value)
    elif isinstance(values, str):
        yield from dict.fromkeys(filter(None, (values, values.partition("=")[2])))


def named_paths(objective: ObjectiveSpec) -> list[str]:
    """What looks like a fixed path in the command, the variables, the config file or the script.

    They are absolute, and need not exist. Folders that everything uses, such as /tmp, are left out.
    """
    target = objective.target.rpartition(":")[0] if objective.kind == "python" else objective.target
    words = list(words_of([target, *objective.env.values()]))
    texts = [objective.config_text]
    for word in words:
        with suppress(OSError):
            if word.lower().endswith(SOURCE_SUFFIXES):
                with Path(objective.folder, os.path.expanduser(word)).open("rb") as script:
                    texts.append(script.read(MAX_SOURCE_BYTES).decode(errors="replace"))
    # A slash in a script is surely a path. With a dot alone, it may be `np.mean`.
    quoted = re.compile(rf"""["'](?:{_PATH.pattern})["']|(?<=[\s>=])[~.]*/[\w./-]+""")
    words += [found.strip("\"'") for text in texts for found in quoted.findall(text)]
    paths = (
        Path(os.path.normpath(Path(objective.folder, os.path.expanduser(word))))
        for word in words
        if "{" not in word and len(word) < 1000
    )
    common = {*Path(objective.folder).parents, Path.home(), Path(tempfile.gettempdir())}
    own = (str(path) for path in paths if path not in common and path.parent != path.parent.parent)
    return list(dict.fromkeys(own))[:MAX_NAMED_PATHS]
