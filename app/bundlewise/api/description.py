"""The OpenAPI description, and the page that shows it."""

import json
from collections.abc import Iterator
from typing import Any

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

INTRODUCTION = """
Ask `/quote` what to show a customer, tell `/feedback` what was bought, and the prices get better.

Send `Authorization: Bearer KEY`. A storefront key may use the Selling routes, and an admin key all.
A viewer key may read, preview and search.
Money leaves as a decimal string. Times are RFC 3339. Every error is an RFC 9457 problem with a stable `code`.
"""
# Every address is relative, so that the page works under whatever path a proxy gives the service.
_PAGE = """<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Bundlewise API</title>
  <link rel="icon" href="dashboard/icon.svg">
  <link rel="stylesheet" href="docs/assets/swagger-ui.css">
  <script src="docs/assets/swagger-ui-bundle.js"></script>
</head>
<body>
  <div id="swagger-ui"></div>
  <script type="module">
    const spec = await (await fetch("openapi.json")).json();
    spec.servers = [{ url: new URL(".", location.href).href.slice(0, -1) }];
    SwaggerUIBundle({ spec, dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });
  </script>
</body>
</html>
"""
router = APIRouter(include_in_schema=False)


@router.get("/docs")
async def docs() -> HTMLResponse:
    return HTMLResponse(_PAGE)


def put_request_defaults_in_words(description: dict[str, Any]) -> dict[str, Any]:
    """openapi-typescript treats a field with a `default` as required, which is wrong for requests."""
    schemas = description["components"]["schemas"]
    bodies = [operation.get("requestBody") for path in description["paths"].values() for operation in path.values()]
    for field in _fields_in(bodies, schemas):
        if "default" in field:
            words = f"The default is `{json.dumps(field.pop('default'))}`."
            field["description"] = f"{field.get('description', '')} {words}".lstrip()
    return description


def _fields_in(part: object, schemas: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(part, dict):
        if "$ref" in part:
            yield from _fields_in(schemas[part["$ref"].rpartition("/")[2]], schemas)
        yield from part.get("properties", {}).values()
        part = list(part.values())
    if isinstance(part, list):
        for each in part:
            yield from _fields_in(each, schemas)
