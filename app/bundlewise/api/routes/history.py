from typing import IO, Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.api.uploads import csv_content, upload_of, with_upload
from bundlewise.files import importing, staging
from bundlewise.files.exporting import export_history
from bundlewise.files.findings import FileColumns, ImportList, ImportResult
from bundlewise.files.layout import ImportOptions
from bundlewise.files.opening import file_columns
from bundlewise.learning.steps import refit_if_quick
from bundlewise.offers.offer import Offer

router = keyed_router("History")
_EXAMPLE = "days_ahead,business,channel,fare_price,fare_bought,bag_price,bag_bought\n21,no,app,141.20,yes,28.40,no\n"
_CSV = csv_content(_EXAMPLE)
_UPLOAD = upload_of(_CSV)


@router.post(
    "/offers/{offer}/history", response_model=ImportResult, response_model_exclude_none=True, openapi_extra=_UPLOAD
)
async def import_history(
    request: Request, options: Annotated[ImportOptions, Query()], stored: Stored, caller: Who, services: Shared
) -> ImportResult | Response:
    """Imports a CSV file or a workbook of past offers or bookings, all or nothing. A file sent twice counts once.

    If the file is refused, the problem document lists its errors as `findings`.
    """

    def import_and_learn(file: IO[bytes]) -> ImportResult:
        result = importing.import_history(services.database, stored, file, options, caller.key_id)
        if not options.dry_run:
            _learn(stored, services)
        return result

    return await with_upload(request, import_and_learn)


@router.post("/offers/{offer}/columns", response_model=FileColumns, openapi_extra=_UPLOAD)
async def read_columns(
    request: Request, options: Annotated[ImportOptions, Query()], stored: Stored
) -> FileColumns | Response:
    """A history file's sheets and headers, with examples and what each would be read as. Nothing is stored."""
    return await with_upload(request, lambda file: file_columns(file, stored, options))


@router.get("/offers/{offer}/history", response_class=StreamingResponse, responses={200: {"content": _CSV}})
def export(stored: Stored, services: Shared) -> StreamingResponse:
    """Every imported row and quote as CSV, with the outcomes as the learner reads them."""
    refit_if_quick(services.database, stored.key)
    headers = {"Content-Disposition": 'attachment; filename="history.csv"'}
    return StreamingResponse(export_history(services.database, stored), media_type="text/csv", headers=headers)


@router.get("/offers/{offer}/imports")
def list_imports(stored: Stored, services: Shared) -> ImportList:
    return ImportList(imports=staging.list_imports(services.database, stored))


@router.delete("/offers/{offer}/history/{import_id}", status_code=204)
def delete_import(import_id: str, stored: Stored, caller: Who, services: Shared) -> None:
    """Takes an import back, and relearns without it."""
    staging.delete_import(services.database, stored, import_id, caller.key_id)
    _learn(stored, services)


@router.post("/offers/{offer}/history/{import_id}/trust", response_model_exclude_none=True)
def trust_import(import_id: str, stored: Stored, caller: Who, services: Shared) -> ImportResult:
    """Learns from a held import after all."""
    result = staging.trust_import(services.database, stored, import_id, caller.key_id)
    _learn(stored, services)
    return result


def _learn(stored: Offer, services: Services) -> None:
    refit_if_quick(services.database, stored.key)
    services.catalog.load()
