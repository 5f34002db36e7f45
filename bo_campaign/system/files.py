"""Writing a file in one step."""

import os
from pathlib import Path

from bo_campaign.system import replace_file


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` in one step, so that nobody ever sees half of it. Its folder is created."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)
