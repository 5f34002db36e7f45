"""What was typed into a form and is not recorded yet. It outlasts a reload and a restart."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from boflow.api.system import write_whole
from boflow.app.folder import Folder


@dataclass
class Entries:
    """A form's fields: what is `recorded` today, and what the user has `typed` over it.

    Only typed fields are ever acted on, so a stale form cannot put old values back. `overtaken`
    names those of them whose record has changed since the form was shown. `key` names the draft.
    """

    key: str
    recorded: dict[str, str]
    typed: dict[str, str]
    overtaken: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> str:
        return self.typed.get(name, self.recorded.get(name, ""))

    def having(self, prefix: str) -> dict[str, str]:
        """The typed fields with this prefix, by the rest of their names."""
        return {n.removeprefix(prefix): t for n, t in self.typed.items() if n.startswith(prefix)}

    @property
    def names(self) -> list[str]:
        return list(self.recorded | self.typed)

    @property
    def seen(self) -> dict[str, str]:
        """What the form carries along, to tell later what was typed."""
        return {name: text for name, text in self.recorded.items() if text}


class Drafts:
    """The typed fields of each form. Tabs add to a draft field by field, and never replace it."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock = folder, threading.RLock()

    def _path(self, key: str) -> Path:
        digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]
        return self._folder.own("drafts", f"{digest}.json")

    def read(self, key: str) -> dict[str, str]:
        with self._lock, suppress(OSError, ValueError):
            return json.loads(self._path(key).read_bytes())
        return {}

    def entries(self, key: str) -> Entries:
        return Entries(key, {}, self.read(key))

    def update(self, key: str, fields: Mapping[str, str | None]) -> None:
        """None removes a field."""
        with self._lock:
            before = self.read(key)
            after = {name: text for name, text in {**before, **fields}.items() if text is not None}
            if not after:
                self._path(key).unlink(missing_ok=True)
            elif after != before:
                write_whole(self._path(key), json.dumps(after).encode())

    def forget(self, entries: Entries) -> None:
        """Drop these entries, but not what another tab has typed meanwhile."""
        with self._lock:
            done = [name for name, text in self.read(entries.key).items() if text == entries[name]]
            self.update(entries.key, dict.fromkeys(done))
