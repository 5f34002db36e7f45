"""The secret of a BOFLOW_HOME, which all its servers ask for."""

from __future__ import annotations

import secrets
import tempfile
from pathlib import Path

from bo_campaign.system import replace_file
from bo_campaign.system.home import database_lock, home

LOCK_SECONDS = 30


def secret_file() -> Path:
    return home() / "secret"


def new_secret() -> str:
    return secrets.token_hex(24)


def home_secret() -> str:
    """Read the secret, which the first call makes. Raises OSError if that cannot be done."""
    file = secret_file()
    if not _read(file):
        # A temporary file is its owner's alone from the start.
        with tempfile.NamedTemporaryFile("w", dir=file.parent, delete=False) as draft:
            draft.write(new_secret())
        try:
            with database_lock(file.with_suffix(".lock"), LOCK_SECONDS):
                if not _read(file):
                    replace_file(Path(draft.name), file)
        finally:
            Path(draft.name).unlink(missing_ok=True)
    return _read(file)


def _read(file: Path) -> str:
    return file.read_text().strip() if file.exists() else ""
