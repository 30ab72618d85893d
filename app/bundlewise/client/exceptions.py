from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError


class BundlewiseError(Exception):
    """The base class of the client's errors."""


class ApiError(BundlewiseError):
    """The service, or a proxy in front of it, answered with an error."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return self.detail


class InvalidRequestError(ApiError):
    """400, 413 or 422. Sending it again will not help."""


class AuthenticationError(ApiError):
    """401: the key is missing, unknown or revoked."""


class PermissionDeniedError(ApiError):
    """403: the call needs an admin key."""


class NotFoundError(ApiError):
    """404."""


class ConflictError(ApiError):
    """409."""


class UnavailableError(BundlewiseError):
    """The call and its retries failed for a temporary reason. It may work later."""


class UnreachableError(UnavailableError):
    """No usable answer came in time. The service may have carried the request out all the same."""


class OverloadedError(ApiError, UnavailableError):
    """429."""


class ServerError(ApiError, UnavailableError):
    """5xx."""


_BY_STATUS: dict[int, type[ApiError]] = {
    **dict.fromkeys((400, 413, 422), InvalidRequestError),
    401: AuthenticationError,
    403: PermissionDeniedError,
    404: NotFoundError,
    409: ConflictError,
    429: OverloadedError,
}


def is_problem(content: object) -> bool:
    """Checks for Bundlewise's error format."""
    kinds = {"status": int, "code": str, "detail": str, "title": str}
    return isinstance(content, dict) and all(isinstance(content.get(name), kind) for name, kind in kinds.items())


def from_problem(status: int, problem: Mapping[str, Any]) -> ApiError:
    kind = ServerError if status >= 500 else _BY_STATUS.get(status, ApiError)
    detail = problem.get("detail", f"The answer was HTTP {status}, and not from Bundlewise. Check the address.")
    return kind(status, str(problem.get("code", "unknown")), str(detail))


def invalid(detail: str) -> InvalidRequestError:
    """A refusal that the fallback makes in the service's place."""
    return InvalidRequestError(422, "invalid", detail)


def first_fault(error: ValidationError, *place: str) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, (*place, *first['loc'])))}: {first['msg']}."
