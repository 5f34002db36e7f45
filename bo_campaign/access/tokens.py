"""The named tokens that open one folder's campaigns over HTTP.

Only a token's digest is kept, and not in the folder: a copy of that would take the tokens along.
"""

from __future__ import annotations

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

from bo_campaign.system.files import write_whole
from bo_campaign.system.home import home
from bo_core.errors import InputError, suggest

MAX_NAME_LENGTH = 64


class Tokens:
    """Each token is a file that is named by its digest, and holds its name."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder.")
        self._files = home() / "tokens" / _digest(os.fsencode(folder.resolve()))[:16]

    def issue(self, name: str) -> str:
        """A new token. Earlier ones of that name stay good."""
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
            raise InputError(f"Name the token in one line of up to {MAX_NAME_LENGTH} characters.")
        token = f"bof_{secrets.token_hex(24)}"
        write_whole(self._files / _digest(token.encode()), name.encode())
        return token

    def name_of(self, token: str) -> str | None:
        """None unless the token is good at this moment."""
        with suppress(OSError):
            return (self._files / _digest(token.encode(errors="replace"))).read_text("utf-8")
        return None

    def names(self) -> list[str]:
        return sorted(set(self._all().values()))

    def revoke(self, name: str) -> int:
        """End every token of that name, and return how many there were."""
        files = [file for file, owner in self._all().items() if owner == name]
        if not files:
            mend = suggest(name, self.names(), "Check the name and the folder.")
            raise InputError(f"This folder has no token named '{name}'. {mend}")
        for file in files:
            file.unlink(missing_ok=True)
        return len(files)

    def _all(self) -> dict[Path, str]:
        return {file: file.read_text("utf-8") for file in self._files.glob("[!.]*")}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
