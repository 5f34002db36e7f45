"""Tables that are handed in are kept whole, or not at all."""

import errno
import io
from pathlib import Path

import pytest

from boflow.app.folder import Folder

TABLE = b"x,yield\n1,73.5\n2,81.2\n"


def write_half(path, data):
    with path.open("wb") as file:
        file.write(data[: len(data) // 2])
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_leaves_no_table_cut_short(tmp_path, monkeypatch):
    folder = Folder(tmp_path)
    key = folder.receive("old.csv", io.BytesIO(TABLE))
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write_half)
        with pytest.raises(OSError, match="No space"):
            folder.receive("old.csv", io.BytesIO(TABLE))
        with pytest.raises(OSError, match="No space"):
            folder.adopt(key)
    assert folder.upload(key).read_bytes() == TABLE
    assert folder.tables() == []
    assert (tmp_path / folder.adopt(key)).read_bytes() == TABLE
