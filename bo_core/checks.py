"""Users' input is validated by pydantic. Here are the base of its models, the types that they
share, and the translation of its errors into an InputError with the place and the mend."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic
from pydantic import BeforeValidator, Field, PlainValidator, WrapValidator

from bo_core.errors import InputError, KeyPath, suggest

T = TypeVar("T")
IMPORT_PATH = r"^\w+(\.\w+)*:\w+$"

_WORDING = {
    "bool_type": "Found {found}. Write true or false.",
    "dict_type": "Expected `key: value` entries but found {found}. A space follows the colon.",
    "list_type": "Expected a list but found {found}. Put it in [brackets].",
    "string_type": "Expected text but found {found}. Put it in quotes.",
    "int_type": "Expected a whole number but found {found}.",
    "int_parsing": "Expected a whole number but found {found}.",
    "int_from_float": "{found} is not a whole number. Round it.",
    "greater_than_equal": "{found} is too small. Use {ge} or more.",
    "less_than_equal": "{found} is too large. Use {le} or less.",
    "too_short": "This is empty. Fill it in or remove it.",
    "string_too_short": "This is empty. Fill it in or remove it.",
    "too_long": "There are too many entries. Use at most {max_length:,}.",
}


class Definition(pydantic.BaseModel):
    """A part of a campaign as the user wrote it. A key without a value counts as left out.

    Give each field a description: `boflow schema` shows it in editors.
    """

    # A model is built at its first use, so that a command pays only for those that it reads.
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)
    example: ClassVar[str] = "{key: value}"

    @pydantic.model_validator(mode="before")
    @classmethod
    def _keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            wording = _WORDING["dict_type"].format(found=shown(data))
            raise InputError(f"{wording} Write, say, {cls.example}.")
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        if cls.model_config["extra"] == "forbid":
            known_keys(data, fields, ())
        for key, field in fields.items():
            if field.is_required() and data.get(key) is None:
                raise InputError(f"This is missing. Write, say, {cls.example}.", (key,))
        return {key: value for key, value in data.items() if not cls._is_left_out(key, data)}

    @classmethod
    def _is_left_out(cls, key: str, data: Mapping[str, Any]) -> bool:
        return data[key] is None

    def given(self) -> dict[str, Any]:
        """The keys that were written, with their checked values."""
        return {key: value for key, value in self if key in self.model_fields_set}


def parse(kind: Any, value: object, path: KeyPath = (), **bounds: float) -> Any:
    """`value` as a `kind`, which is a Definition or any other type, or an InputError below `path`.

    `bounds` are those of pydantic's `Field`: `parse(Integer, 3.0, ("n",), ge=1)` gives 3.
    """
    try:
        return _adapter(kind, **bounds).validate_python(value)
    except pydantic.ValidationError as failure:
        raise _translate(failure.errors()[0], path) from None


@lru_cache(maxsize=128)
def _adapter(kind: Any, **bounds: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(Annotated[kind, Field(**bounds)] if bounds else kind)


def _translate(error: Mapping[str, Any], path: KeyPath) -> InputError:
    path = (*path, *(key for key in error["loc"] if key != "[key]"))
    context, found = error.get("ctx", {}), shown(error["input"])
    if isinstance(cause := context.get("error"), InputError):
        return InputError(cause.message, (*path, *cause.path))
    if error["type"] == "literal_error":
        options = re.findall(r"'(.*?)'", context["expected"])
        mend = suggest(error["input"], options, otherwise=f"Use {context['expected']}.")
        return InputError(f"{found} is not known. {mend}", path)
    if wording := _WORDING.get(error["type"]):
        return InputError(wording.format(found=found, **context), path)
    return InputError(f"{error['msg'].removeprefix('Value error, ')}: found {found}.", path)


def expecting(wanted: str) -> WrapValidator:
    """One message for whatever is wrong with a value, such as one that fits no side of a union."""

    def validate(value: Any, inner: Callable[[Any], Any]) -> Any:
        try:
            return inner(value)
        except pydantic.ValidationError:
            raise InputError(f"Give {wanted}, not {shown(value)}.") from None

    return WrapValidator(validate)


def is_number(value: object) -> bool:
    # The first test only spares the slow one, which would run for every cell of a history.
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def is_import_path(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(IMPORT_PATH, name))


def shown(value: object) -> str:
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "…"


def listed(value: object) -> list[Any]:
    """One entry or several, as a list."""
    if value is None:
        return []
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def known_keys(given: Mapping[Any, Any], known: Collection[str], path: KeyPath) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"Unknown key '{key}'. {suggest(key, known)}", (*path, key))


def at_most(items: Collection[Any], limit: int, what: str, path: KeyPath) -> None:
    if len(items) > limit:
        raise InputError(f"There are {len(items):,} {what}. Use at most {limit:,}.", path)


def _number(value: Any) -> float:
    # pydantic's float would turn 5 into 5.0, and a step of 5 is to give whole numbers.
    if is_number(value):
        number = int(value) if isinstance(value, Integral) else float(value)
        if abs(number) < 1e300:
            return number
    raise InputError(
        f"Expected a finite number but found {shown(value)}. "
        "Write it with a decimal point and without quotes or unit, such as 0.5 or 1e-3."
    )


def _quantity(value: Any) -> Any:
    """Spares pydantic what it would misread: true as 1, and NumPy's and floats' large integers."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool):
        raise InputError(f"Give a number, not {str(value).lower()}.")
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, PlainValidator(_number, json_schema_input_type=float)]
Integer = Annotated[int, BeforeValidator(_quantity)]
Count = Annotated[Integer, Field(ge=0)]
Positive = Annotated[Integer, Field(ge=1)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_quantity)]
Text = Annotated[str, Field(min_length=1)]
Unit = Annotated[str, BeforeValidator(str, json_schema_input_type=str | float)]
ImportPath = Annotated[str, Field(json_schema_extra={"pattern": IMPORT_PATH})]
OneOrMore = Annotated[list[T], BeforeValidator(listed)]
