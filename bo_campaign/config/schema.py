"""The campaign file's JSON Schema, generated from the models that validate the file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from bo_campaign.config.sections import Config, ObjectiveConfig
from bo_core import checks
from bo_core.catalogue import STRATEGIES, external
from bo_core.problem.definitions import ParameterDefinition

Schema = dict[str, Any]


class _ForEditors(GenerateJsonSchema):
    """Leaves out nulls and titles, which would clutter an editor's hints."""

    schema_dialect = "http://json-schema.org/draft-07/schema#"

    def generate_inner(self, schema: Any) -> Schema:
        # A bound that follows a validator comes out under pydantic's name for it.
        names = {"ge": "minimum", "le": "maximum"}
        return {names.get(key, key): it for key, it in super().generate_inner(schema).items()}

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        if isinstance(schema.get("default"), str | int | float):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_before_schema(self, schema: Any) -> Schema:
        inner = super().function_before_schema(schema)
        is_one_or_more = schema["function"]["function"] is checks.listed
        return {"anyOf": [inner["items"], inner]} if is_one_or_more else inner


def campaign_schema(builtins: Mapping[str, type[checks.Definition]]) -> Schema:
    """The schema, given the model of each built-in objective's options."""
    schema: Schema = _schema_of(Config) | {"title": "boflow campaign"}
    schema |= {"$schema": _ForEditors.schema_dialect, "required": ["parameters", "goal"]}
    schema["properties"]["parameters"]["minProperties"] = 1
    parts = schema["$defs"]
    parts["ParameterDefinition"] |= {
        "if": {"anyOf": _present(["choices", "properties", *ParameterDefinition.table_keys])},
        "then": {"not": {"anyOf": _present(ParameterDefinition.range_keys)}},
        "else": {"required": ["low", "high"], "not": {"required": ["ordered"]}},
    }
    keys = parts["ParameterDefinition"]["properties"]
    for value in (keys["choices"]["items"], keys["default"]):
        value["anyOf"].append({"type": "null"})
    parts["GoalDefinition"]["anyOf"] = _present(["minimize", "maximize", "target", "subject_to"])
    parts["PoolConfig"]["anyOf"] = _present(["workers", "devices", "dask", "slurm"])
    objective = parts["ObjectiveConfig"]
    objective["oneOf"] = _present(ObjectiveConfig.kind_keys)
    objective["properties"]["builtin"]["enum"] = list(builtins)
    objective["allOf"] = [
        {"if": _has("builtin", name), "then": {"properties": {"options": _schema_of(options)}}}
        for name, options in builtins.items()
    ]
    _add_strategies(parts["StrategyConfig"])
    return schema


def _add_strategies(section: Schema) -> None:
    """Any name may stand alone or in the section, where a built-in one brings its options."""
    names = [{"const": e.name, "description": e.summary} for e in STRATEGIES.values()]
    names += [{"const": name, "description": path} for name, path in external.installed().items()]
    name = {"anyOf": [*names, {"type": "string", "pattern": checks.IMPORT_PATH}]}
    section["properties"]["name"] |= name
    section["type"] = ["string", "object"]
    section["allOf"] = [{"if": {"type": "string"}, "then": name}]
    for entry in STRATEGIES.values():
        options = {
            "properties": _schema_of(entry.options_model())["properties"],
            "propertyNames": {"enum": [*section["properties"], *entry.options]},
        }
        condition = _has("name", entry.name)
        if entry.name == section["properties"]["name"]["default"]:
            del condition["required"]
        section["allOf"].append({"if": condition, "then": options})


def _schema_of(model: type[checks.Definition]) -> Schema:
    return model.model_json_schema(schema_generator=_ForEditors)


def _present(keys: Iterable[str]) -> list[Schema]:
    return [{"required": [key]} for key in keys]


def _has(key: str, value: str) -> Schema:
    return {"properties": {key: {"const": value}}, "required": [key]}
