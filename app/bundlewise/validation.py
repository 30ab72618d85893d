"""What all requests share: strictness about names, and errors that say how to put them right."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, ValidationError
from typing_extensions import is_typeddict

from bundlewise.errors import InvalidError, Mistake, quoted, suggestion
from bundlewise.names import as_digits

MOST_MISTAKES, MOST_IN_DETAIL = 50, 5
# Pydantic's names may change, so the API has its own.
_CODES = {
    "extra_forbidden": "unknown_field",
    "missing": "required",
    "greater_than_equal": "below_minimum",
    "greater_than": "not_above",
    "less_than_equal": "above_maximum",
    "less_than": "not_below",
}

M = TypeVar("M", bound=BaseModel)


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class FieldError(BaseModel):
    """One of the things that a problem document finds wrong."""

    code: str = Field(description=f"The problem's own, or one of {', '.join(_CODES.values())} and invalid.")
    field: str | None = Field(description="Its path in the request, such as ancillaries.0.cost.")
    detail: str
    limit: float | None = Field(description="The bound that a number broke.")


R = TypeVar("R", bound=BaseModel)


def _not_a_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_a_boolean)]
Whole = Annotated[int, BeforeValidator(_not_a_boolean)]

NAME_PATTERN = r"^[^\x00-\x20\x7f]([^\x00-\x1f\x7f]*[^\x00-\x20\x7f])?$"
ID_PATTERN = r"^[A-Za-z0-9._:-]+$"
_PATTERN_RULES = {
    NAME_PATTERN: "must have no control characters, and no space at either end",
    ID_PATTERN: "may hold only A-Z, a-z, 0-9 and . _ : -",
}
Name = Annotated[str, StringConstraints(min_length=1, max_length=64, pattern=NAME_PATTERN)]
OrItsDigits = BeforeValidator(as_digits)
Id = Annotated[str, StringConstraints(min_length=1, max_length=128, pattern=ID_PATTERN), OrItsDigits]


def parse(model: type[R], data: object, context: object = None) -> R:
    try:
        return model.__pydantic_validator__.validate_python(data, context=context)  # type: ignore[no-any-return]
    except ValidationError as error:
        raise explain(error.errors(include_url=False), model) from None


def explain(errors: Sequence[Mapping[str, Any]], model: object) -> InvalidError:
    """One error for all that pydantic found. Unknown names come first, since they often explain the rest."""
    errors = sorted(errors, key=lambda error: error["type"] != "extra_forbidden")
    mistakes = list(dict.fromkeys(_describe(error, model) for error in errors[:MOST_MISTAKES]))
    detail, is_unknown = " ".join(map(str, mistakes[:MOST_IN_DETAIL])), mistakes[0].code == "unknown_field"
    return InvalidError(detail, code="unknown_field" if is_unknown else None, mistakes=mistakes)


def _describe(error: Mapping[str, Any], model: object) -> Mistake:
    path = [part for part in error["loc"] if part != "[key]"]
    # Pydantic puts the type of a learner or a covariate into the path, where the request has no such field.
    tag_at = {"learner": 1, "covariates": 2}.get(str(path[0])) if path else None
    place = ".".join(str(part)[:64] for index, part in enumerate(path) if index != tag_at)
    match error["type"]:
        case "extra_forbidden":
            message = f"there is no such field. {suggestion(str(path[-1]), _fields_at(model, path[:-1]))}"
        case "missing":
            message = "is required, so add it"
        case "value_error":
            message = str(error["ctx"]["error"])
        case "string_pattern_mismatch":
            message = f"{quoted(error['input'])} {_PATTERN_RULES.get(error['ctx']['pattern'], error['msg'])}"
        case "model_type" | "model_attributes_type" | "dict_type":
            message = "must be a JSON object" if place else "The request must be a JSON object"
        case "too_long":
            message = f"takes at most {error['ctx']['max_length']} items, so send fewer"
        case "too_short":
            message = f"needs at least {error['ctx']['min_length']}, so add some"
        case "union_tag_invalid":
            message = f"type must be one of {error['ctx']['expected_tags']}"
        case "union_tag_not_found":
            message = "needs a type, so add one"
        case _:
            message = error["msg"]
    message += "" if message.endswith((".", "?")) else "."
    code = _CODES.get(error["type"], "invalid")
    limits = [value for name, value in error.get("ctx", {}).items() if name in ("ge", "gt", "le", "lt")]
    return Mistake(code, place, message, float(limits[0]) if limits else None) if place else Mistake.of(code, message)


def _fields_at(annotation: object, path: Sequence[object]) -> list[str]:
    """The field names that are valid at a place in a request."""
    objects = list(_objects_in(annotation))
    for part in path:
        inner = [each for fields in objects for each in _objects_in(fields.get(str(part)))]
        tagged = [fields for fields in objects if part in get_args(fields.get("type"))]
        objects = inner or tagged or objects
    return [name for fields in objects for name in fields]


def _objects_in(annotation: object) -> Iterator[dict[str, object]]:
    """Of each JSON object that it allows, the fields and their annotations."""
    if is_typeddict(annotation):
        yield annotation.__annotations__
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
    for argument in get_args(annotation):
        yield from _objects_in(argument)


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
