"""The user's code, packed for a Dask worker that cannot see the campaign's folder."""

from __future__ import annotations

import io
import os
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from bo_campaign.running.events import TrialError
from objectives.files import SOURCE_SUFFIXES, is_own_folder, words_of
from objectives.trial import ObjectiveSpec

MAX_BYTES = 64 * 2**20
MAX_FILES = 5000


def pack(objective: ObjectiveSpec) -> bytes:
    """The source files under the folder, and the files in it that the objective names."""
    folder = Path(objective.folder)
    archive, size = io.BytesIO(), 0
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
        named = set(_named(folder, [objective.target, *objective.options.values()]))
        for count, path in enumerate(sorted(named.union(_sources(folder))), start=1):
            size += path.stat().st_size
            if size > MAX_BYTES or count > MAX_FILES:
                raise TrialError(
                    f"A Dask worker cannot see {folder}, and its code and named files are too "
                    f"much to send (over {MAX_BYTES // 2**20} MB or {MAX_FILES} files). Put them "
                    "on the workers, and give absolute paths from a smaller folder.",
                    "broken",
                )
            packed.write(path, path.relative_to(folder))
    return archive.getvalue()


def unpack(code: bytes, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(io.BytesIO(code)) as packed:
        for member in packed.infolist():
            os.chmod(packed.extract(member, folder), member.external_attr >> 16 & 0o777 | 0o600)


def in_copy(objective: ObjectiveSpec, folder: Path) -> ObjectiveSpec:
    """The objective as it runs in the unpacked `folder`, even if it names code by a full path."""

    def moved(word: Any) -> Any:
        if isinstance(word, list):
            return [moved(part) for part in word]
        inside = word.removeprefix(objective.folder + os.sep)
        file = inside.rpartition(":")[0] if objective.kind == "python" else inside
        return str(folder / inside) if inside != word and os.path.isfile(folder / file) else word

    return replace(objective, folder=str(folder), target=moved(objective.target))


def _sources(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if is_own_folder(Path(parent, name))]
        paths = (Path(parent, name) for name in files if not name.startswith("."))
        yield from (p for p in paths if p.suffix.lower() in SOURCE_SUFFIXES and p.is_file())


def _named(folder: Path, values: list[Any]) -> Iterator[Path]:
    for name in words_of(values):
        path = Path(os.path.normpath(folder / name))
        if not os.path.isabs(name) and path.is_relative_to(folder) and os.path.isfile(path):
            yield path
