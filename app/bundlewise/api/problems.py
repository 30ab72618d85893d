"""Turns errors into RFC 9457 problem documents."""

from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from bundlewise.errors import BundlewiseError
from bundlewise.quotes.schemas import Problem
from bundlewise.validation import explain

MEDIA_TYPE = "application/problem+json"
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


def problem(error: BundlewiseError) -> dict[str, Any]:
    return {
        "type": "about:blank",
        "title": HTTPStatus(error.status).phrase,
        "status": error.status,
        "code": error.code,
        "detail": error.detail,
        "errors": [mistake._asdict() for mistake in error.mistakes],
    }


def problem_response(error: BundlewiseError) -> Response:
    return Response(orjson.dumps(problem(error)), error.status, HEADERS.get(error.status), MEDIA_TYPE)


def internal_error() -> BundlewiseError:
    return BundlewiseError("The service failed. Its log has the cause, under this answer's X-Request-ID.")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": f"#/components/schemas/{Problem.__name__}"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(BundlewiseError)
    async def ours(request: Request, error: BundlewiseError) -> Response:
        request.scope["error_code"] = error.code
        return problem_response(error.bare())

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        first_place = error.errors()[0]["loc"][0]
        errors = [each | {"loc": each["loc"][1:] or ("body",) * (each["type"] == "missing")} for each in error.errors()]
        return await ours(request, explain(errors, request.scope.get(f"{first_place}_model")))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, cause: HTTPException) -> Response:
        status = HTTPStatus(cause.status_code)
        error = BundlewiseError(
            f"{status.phrase}: no route takes this {request.method}. See /docs.", code=status.name.lower()
        )
        error.status = status.value
        response = await ours(request, error)
        response.headers.update(cause.headers or {})
        return response

    @app.exception_handler(Exception)
    async def unexpected(request: Request, _: Exception) -> Response:
        return await ours(request, internal_error())
