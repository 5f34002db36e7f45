"""Commands as text on Windows. No call here needs Windows, so it is tested everywhere."""

from __future__ import annotations

import errno
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

_PLAIN = re.compile(r"[\w+./:\\-]+")


def split_words(line: str) -> list[str]:
    """As a POSIX shell splits, except that a backslash belongs to its path."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    return list(lexer)


def shell_line(*words: object, **variables: str) -> str:
    """A command to paste into cmd.exe."""
    settings = [f'set "{name}={value}" &&' for name, value in variables.items()]
    return " ".join([*settings, *(_quote(str(word)) for word in words)])


def with_variable_from(file: Path, name: str, line: str) -> str:
    """A `shell_line` that first reads a variable from a file, and so does not show its value."""
    return f'set /p {name}=<"{file}" && {line}'


def batch_line(arguments: Sequence[str]) -> str:
    """A call of a .bat or .cmd file, in which cmd.exe takes no `&`, `|`, `<`, `>` or `^` as syntax.

    Nothing protects a `%`, a quote or a line break there, so they raise OSError.
    """
    for argument in arguments:
        if re.search(r'[%"\r\n]', argument):
            raise OSError(
                errno.EINVAL,
                f"a batch file cannot be given a %, a quote or a line break, as in {argument!r}. "
                "Start the program that it calls directly",
            )
    return " ".join(map(_quote, arguments))


def _quote(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    # Programs halve the backslashes before a quote. A doubled quote stays within the quotes, for
    # them and for cmd.exe alike.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
