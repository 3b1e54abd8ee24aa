"""Clients for a Variegate server. They take and return NumPy arrays, and never import Numba."""

from variegate.client._async_client import AsyncClient
from variegate.client._client import Client
from variegate.common.errors import InvalidArgumentError, VariegateError
from variegate.common.hits import Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.wire.errors import ServiceError

__all__ = [
    "AsyncClient",
    "Client",
    "Hits",
    "IndexInfo",
    "InvalidArgumentError",
    "Items",
    "Outcome",
    "ServiceError",
    "VariegateError",
]
