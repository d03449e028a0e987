"""The base of the plan's models, and the types of text that they share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, WithJsonSchema


def as_text(value: Any) -> Any:
    """A scalar as it would be typed: 1.0 is '1'. Anything else passes through."""
    if type(value) is str:
        return value
    if hasattr(value, "item") and getattr(value, "ndim", 1) == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


def as_list(value: Any) -> Any:
    """A scalar as a list of one, and None as an empty tuple. Anything else passes through."""
    if value is None:
        return ()
    return [value] if isinstance(as_text(value), str) else value


_SCALAR = {"type": ["string", "number", "boolean"]}
Text = Annotated[str, BeforeValidator(as_text), WithJsonSchema(_SCALAR)]
Texts = Annotated[
    tuple[Text, ...],
    BeforeValidator(as_list),
    WithJsonSchema({"anyOf": [_SCALAR, {"type": "array", "items": _SCALAR}]}),
]


class Strict(BaseModel):
    """The base of the plan's models, which refuse unknown keys and cannot be changed."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
