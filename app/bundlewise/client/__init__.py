"""The Python client for storefronts. docs/reference/python.md shows it in use."""

from bundlewise.client.clients import AsyncClient, Client
from bundlewise.client.exceptions import (
    ApiError,
    AuthenticationError,
    BundlewiseError,
    ConflictError,
    InvalidRequestError,
    NotFoundError,
    OverloadedError,
    PermissionDeniedError,
    ServerError,
    UnavailableError,
    UnreachableError,
)
from bundlewise.client.models import Feedback, ListPrices, Prices, Quote, Rate, Rates, StoredOrder

__all__ = [
    "ApiError",
    "AsyncClient",
    "AuthenticationError",
    "BundlewiseError",
    "Client",
    "ConflictError",
    "Feedback",
    "InvalidRequestError",
    "ListPrices",
    "NotFoundError",
    "OverloadedError",
    "PermissionDeniedError",
    "Prices",
    "Quote",
    "Rate",
    "Rates",
    "ServerError",
    "StoredOrder",
    "UnavailableError",
    "UnreachableError",
]
