"""Keeping tokens and passwords out of all that leaves a campaign's folder."""

from __future__ import annotations

import json
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any
from urllib.parse import quote, unquote

HIDDEN = "***"
MIN_LENGTH = 6
"""A shorter secret is masked only beside its name: elsewhere it could be any word."""
MIN_UNNAMED_LENGTH = 12
"""From here on, a variable that the file sets counts as a secret whatever its name."""

_SECRET_NAME = (
    r"(?:token|secret|password|passwd|passphrase|credentials?|authorization|auth[_-]string"
    r"|(?:api|access|secret|private|license|account|subscription|wandb)[_.-]?key"
    r"|(?-i:_KEY|_PAT|_AUTH|_PASS|_PWD))"
)
_IS_SECRET_NAME = re.compile(rf"{_SECRET_NAME}$", re.IGNORECASE)
_TOKENIZERS = re.compile(r"\b(?:pad|bos|eos|unk|sep|cls|mask|stop|per)[_-]token$", re.IGNORECASE)
_QUOTED_OR_BARE = r"""(?P<secret>(?<=")[^"\n]+|(?<=')[^'\n]+|[^\s"',;&\[\]{}<>]+)"""
_IN_ADDRESS = re.compile(
    # The password ends at the last @, and a port is none. A lone user name in HTTP is a token.
    r"(?:://[^\s:/@]{0,256}:(?!\d+[/?#])|\bhttps?://(?=[^\s:/?#]{1,512}@))"
    r"(?P<secret>[^\s\"']{1,512})@"
)
_IN_QUERY = re.compile(
    r"(?:[?&;]|%3B)(?:\w{0,32}(?:password|token|secret)|passwd|pwd|sig|signature|key)(?:=|%3D)"
    r"(?P<secret>[^\s&;\"')]+)",
    re.IGNORECASE,
)
_BY_NAME = re.compile(
    rf"""{_SECRET_NAME}(?:=|["']: ?|(?-i:(?<=[A-Z])): )["']?(?:Bearer )?{_QUOTED_OR_BARE}""",
    re.IGNORECASE,
)
_BY_SHAPE = re.compile(
    r"\b(?P<secret>(?:hf_|bof_|gh[pousr]_|github_pat_|glpat-|xox[abp]-|sk-|dapi|pnu_|pnb_)"
    r"[A-Za-z0-9_-]{0,16}[A-Za-z0-9]{20}[A-Za-z0-9_-]*)"
)


def without_password(text: str) -> str:
    """A message, with the password of each address in it masked."""
    return _hide(_IN_QUERY, _hide(_IN_ADDRESS, text))


def with_escaped_password(url: str) -> str:
    """SQLAlchemy would take what follows an @ in the password for the host, and print it."""
    return _IN_ADDRESS.sub(lambda found: _with(found, found["secret"].replace("@", "%40")), url)


class Mask:
    """Masks the secrets of campaign files, given as data, and those of the environment.

    A secret is known by the name that it is given under, by its place in an address, or by the
    shape of a well-known service's tokens.
    """

    def __init__(self, files: Iterable[Mapping[str, Any]] = ()) -> None:
        sections = [file.get(key) for file in files for key in ("objective", "pools")]
        given = list(_entries(sections))
        certain = {
            secret
            for name, value, _ in (*given, *((*pair, True) for pair in os.environ.items()))
            for secret in _secrets_in(name, value)
        }
        possible = {value for _, value, is_variable in given if is_variable and _is_opaque(value)}
        self._certain, self._all = _spellings(certain), _spellings(certain | possible)

    def __call__(self, text: str) -> str:
        """For what boflow passes on: commands, errors, logs and the campaign file."""
        for spelling in self._all:
            text = text.replace(spelling, HIDDEN)
        for spelling in self._certain:  # A long message may have been cut within a secret.
            if len(spelling) > MIN_UNNAMED_LENGTH:
                text = re.sub(rf"{re.escape(spelling[:MIN_UNNAMED_LENGTH])}\S*", HIDDEN, text)
        return _hide(_BY_SHAPE, _hide(_BY_NAME, without_password(text)))

    def certain(self, text: str) -> str:
        """For a script's own files, which a guess could make unusable."""
        for spelling in self._certain:
            text = text.replace(spelling, HIDDEN)
        return text


def _entries(
    node: Any, name: str = "", is_variable: bool = False
) -> Iterator[tuple[str, str, bool]]:
    """Each text in a section, with its name, and whether it sets an environment variable."""
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from _entries(value, str(key), name == "env")
    elif isinstance(node, list):
        for before, word in zip(["", *node], node, strict=False):
            yield from _entries(word, before if str(before).startswith("-") else "")
    elif isinstance(node, str | int):
        text = str(node)
        yield name, text, is_variable
        if is_variable or _IS_SECRET_NAME.search(name):
            return
        assigned = re.fullmatch(r"([\w.+-]+)(?:=|: )(.+)", text, re.DOTALL)
        if assigned and name not in ("command", "-c"):
            yield assigned[1], assigned[2], assigned[1].isupper()
        with suppress(ValueError):  # A whole command, or the argument of `sh -c`.
            if len(words := shlex.split(text)) > 1:
                yield from _entries(words)


def _secrets_in(name: str, value: str) -> Iterator[str]:
    is_plain = value.lower() in ("true", "false", "none") or re.fullmatch(r"\{\w+\}|--.*", value)
    if _IS_SECRET_NAME.search(name) and not (_TOKENIZERS.search(name) or is_plain):
        yield value.removeprefix("Bearer ")
    for pattern in (_IN_ADDRESS, _IN_QUERY, _BY_SHAPE):
        for found in pattern.finditer(value):
            yield from (found["secret"], unquote(found["secret"]))


def _is_opaque(value: str) -> bool:
    """Whether a value is long, and no path, list of numbers or placeholder."""
    is_path = PureWindowsPath(value).anchor or value.startswith((".", "~"))
    is_plain = is_path or re.fullmatch(r"[\d.,: -]*|.*\{\w+\}.*", value)
    return len(value) >= MIN_UNNAMED_LENGTH and not is_plain


def _spellings(secrets: Iterable[str]) -> list[str]:
    """Each secret as it is, and as JSON, YAML, a shell and a URL write it. The longest first."""
    spellings = {
        spelling
        for secret in secrets
        if len(secret) >= MIN_LENGTH
        for spelling in (
            secret,
            json.dumps(secret)[1:-1],
            secret.replace("'", "''"),
            secret.replace("'", "'\"'\"'"),
            quote(secret, safe="", errors="replace"),
        )
    }
    return sorted(spellings, key=len, reverse=True)


def _hide(pattern: re.Pattern[str], text: str) -> str:
    return pattern.sub(lambda found: _with(found, HIDDEN), text)


def _with(found: re.Match[str], secret: str) -> str:
    """The matched text, with something else in the secret's place."""
    text, (start, end) = found.string, found.span("secret")
    return text[found.start() : start] + secret + text[end : found.end()]
