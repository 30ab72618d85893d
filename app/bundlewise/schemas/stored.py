"""Reads back what was valid when it was stored. Rules and libraries change, so none of today's is applied."""

from decimal import Decimal
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel

M = TypeVar("M", bound=BaseModel)


def without_validation(model: type[M], stored: dict[str, Any]) -> M:
    """The model whose JSON this is. A field that has been added since takes its default."""
    fields = model.model_fields
    return model.model_construct(
        **{name: _value(fields[name].annotation, value) for name, value in stored.items() if name in fields}
    )


def _value(annotation: Any, stored: Any) -> Any:
    for option in _options(annotation):
        origin, arguments = get_origin(option), get_args(option)
        if origin is list and isinstance(stored, list):
            return [_value(arguments[0], each) for each in stored]
        if origin is dict and isinstance(stored, dict):
            return {key: _value(arguments[1], each) for key, each in stored.items()}
        if isinstance(stored, dict) and _is_model_of(option, stored):
            return without_validation(option, stored)
        if (option is Decimal and isinstance(stored, str)) or (option is float and type(stored) is int):
            return option(stored)
    return stored


def _options(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for each in get_args(annotation) for option in _options(each)]
    return [annotation]


def _is_model_of(option: Any, stored: dict[str, Any]) -> bool:
    """Models that are alternatives to one another differ by their `type`."""
    if not (isinstance(option, type) and issubclass(option, BaseModel)):
        return False
    tag = option.model_fields.get("type")
    return tag is None or stored.get("type") in get_args(tag.annotation)
