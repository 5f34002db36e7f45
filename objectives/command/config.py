"""A script's configuration file, copied for each trial with the settings put in."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from objectives.trial import ObjectiveSpec, TrialSpec

SUFFIXES = (".yaml", ".yml", ".json", ".toml")
MAX_BYTES = 2**20


def config_path(objective: ObjectiveSpec, trial_folder: str) -> Path:
    return Path(trial_folder, f"config{PurePath(objective.config_name).suffix}")


def write_config(objective: ObjectiveSpec, trial: TrialSpec, settings: Mapping[str, Any]) -> None:
    text = filled(objective.config_name, objective.config_text, settings, objective.in_command)
    config_path(objective, trial.folder).write_text(text, encoding="utf-8")


def filled(name: str, text: str, settings: Mapping[str, Any], optional: list[str]) -> str:
    """The file's `text` with each setting under its name, where dots lead into sections.

    Those that are `optional` only replace an entry that is there. Comments and all other entries
    stay as they are. Raises ValueError if the text cannot be read, or a name has no place in it.
    """
    suffix = PurePath(name).suffix.lower()
    load, dump = {".json": (json.loads, _dump_json), ".toml": _toml()}.get(suffix) or _yaml()
    data = load(text) if text.strip() else {}
    if not isinstance(data, MutableMapping):
        raise ValueError("it must hold entries by name, not a list or one value")
    for setting, value in settings.items():
        if setting not in optional or has_entry(data, setting):
            section, key = _place(data, setting, create=True)
            if value is None and suffix == ".toml":  # TOML has no null.
                section.pop(key, None)
            else:
                section[key] = value if suffix in (".json", ".toml") else _for_pyyaml(value)
    return dump(data)


def has_entry(data: Any, name: str) -> bool:
    with suppress(ValueError, LookupError):
        section, key = _place(data, name, create=False)
        section[key]
        return True
    return False


def _place(section: Any, name: str, create: bool) -> tuple[Any, Any]:
    """The mapping or list that holds `name`, and the key there. A key may itself hold dots."""
    if isinstance(section, MutableMapping) and name in section:
        return section, name
    first, _, rest = name.partition(".")
    key: str | int = first
    if isinstance(section, list) and first.isdecimal() and int(first) < len(section):
        key = int(first)
    elif not isinstance(section, MutableMapping):
        raise ValueError(f"'{name}' would have to go inside the value {section!r:.40}")
    elif rest and create and section.get(key) is None:
        section[key] = {}
    return _place(section[key], rest, create) if rest else (section, key)


def _dump_json(data: Any) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False) + "\n"


def _toml() -> tuple[Any, Any]:
    import tomlkit

    return tomlkit.parse, tomlkit.dumps


def _yaml() -> tuple[Any, Any]:
    from ruamel.yaml import YAML, YAMLError

    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, MAX_BYTES
    yaml.representer.add_representer(
        _PointedFloat,
        lambda writer, value: writer.represent_scalar("tag:yaml.org,2002:float", value.text()),
    )
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )

    def load(text: str) -> Any:
        try:
            return yaml.load(text) or {}
        except YAMLError as error:
            raise ValueError(" ".join(str(error).split())) from None

    def dump(data: Any) -> str:
        yaml.dump(data, stream := io.StringIO())
        return stream.getvalue()

    return load, dump


class _PointedFloat(float):
    """PyYAML takes 1e-05 for text, and 1.0e-05 for a number."""

    def text(self) -> str:
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(self)))


def _for_pyyaml(value: Any) -> Any:
    """Scripts read YAML 1.1, in which a bare `no` is false, so every text gets quotes."""
    from ruamel.yaml.scalarstring import DoubleQuotedScalarString

    if isinstance(value, list):
        return [_for_pyyaml(item) for item in value]
    if isinstance(value, str):
        return DoubleQuotedScalarString(value)
    return _PointedFloat(value) if isinstance(value, float) else value
