"""Every failure that a user can cause or should hear about. The message names the cause and the remedy."""

import difflib
import re
import traceback
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

_ABOUT_A_FIELD = re.compile(r"(?P<field>[a-z_]+(?:\.[^\n]+?)?): (?P<detail>.*)", re.DOTALL)


class Mistake(NamedTuple):
    """One thing that is wrong with a request, so that a form can show it beside the right control."""

    code: str
    field: str | None
    detail: str
    limit: float | None = None  # the bound that a number broke

    @classmethod
    def of(cls, code: str, message: str) -> Self:
        """A message names its field by starting with the field's path and a colon."""
        found = _ABOUT_A_FIELD.fullmatch(message)
        return cls(code, found["field"], found["detail"]) if found else cls(code, None, message)

    def __str__(self) -> str:
        return f"{self.field}: {self.detail}" if self.field else self.detail


class BundlewiseError(Exception):
    """Becomes a problem document over HTTP, and a single line at the command line."""

    status = 500
    code = "internal_error"

    def __init__(self, detail: str, *, code: str | None = None, mistakes: Sequence[Mistake] = ()) -> None:
        super().__init__(detail)
        self.detail, self._mistakes = detail, mistakes
        if code is not None:
            self.code = code

    @property
    def mistakes(self) -> Sequence[Mistake]:
        return self._mistakes or [Mistake.of(self.code, self.detail)]

    def bare(self) -> Self:
        """Without its traceback and causes, whose frames would keep a request alive until a collection."""
        self.__cause__ = self.__context__ = None
        return self.with_traceback(None)


class UnreadableError(BundlewiseError):
    status, code = 400, "unreadable_body"


class UnauthorizedError(BundlewiseError):
    status, code = 401, "unauthorized"


class ForbiddenError(BundlewiseError):
    status, code = 403, "forbidden"


class NotFoundError(BundlewiseError):
    status, code = 404, "not_found"


class ConflictError(BundlewiseError):
    status, code = 409, "conflict"


class ChangedError(BundlewiseError):
    status, code = 412, "offer_changed"


class TooLargeError(BundlewiseError):
    status, code = 413, "too_large"


class InvalidError(BundlewiseError):
    status, code = 422, "invalid"


class RateLimitedError(BundlewiseError):
    status, code = 429, "rate_limited"


class UnavailableError(BundlewiseError):
    status, code = 503, "unavailable"


def quoted(value: object) -> str:
    """A user's value, short and printable enough to stand in a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the nearest right one, or lists them."""
    names = list(known)
    if nearest := difflib.get_close_matches(name[:100].lower(), names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    if not names:
        return "Leave it out."
    return f"Use one of: {', '.join(names[:40])}."


def cause_of(error: BaseException) -> str:
    """What went wrong and in which function. The error's message is left out, since it may hold a customer's data."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame.name for frame in frames if "bundlewise" in frame.filename and not frame.name.startswith("<")]
    return f"{type(error).__name__} in {ours[-1]}" if ours else type(error).__name__


def offer_gone() -> NotFoundError:
    return NotFoundError("offer: it has just been deleted. Create it again.", code="offer_not_found")
