"""Cells that hold JSON."""

import json
from decimal import Decimal
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from bundlewise.history.tabular.text import escape
from bundlewise.schemas.base import explain

T = TypeVar("T")


def write_json(value: object) -> str:
    """An empty list or object leaves the cell blank."""
    return escape(json.dumps(value, ensure_ascii=False, separators=(",", ":"))) if value else ""


def read_json(text: str, shape: TypeAdapter[T], entry: object, example: str) -> T:
    """`entry` is the type of its entries, from which a misspelt field gets a suggestion."""
    try:
        return shape.validate_python(json.loads(text, parse_float=Decimal))
    except ValidationError as error:
        raise ValueError(f"{explain(error.errors(), entry).detail} Write it like {example}") from None
    except (ValueError, RecursionError):
        raise ValueError(f"it is not JSON. Write it like {example}") from None
