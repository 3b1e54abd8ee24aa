"""gRPC's reflection service, for tools such as ghz and grpcurl."""

from typing import Any

import grpc
from google.protobuf import descriptor_pool
from grpc_reflection.v1alpha import reflection


class _Pool:
    """Python's own pool finds no file for a method's name, which is what ghz asks by."""

    def __getattr__(self, name: str) -> Any:
        return getattr(descriptor_pool.Default(), name)

    def FindFileContainingSymbol(self, symbol: str) -> Any:
        pool: Any = descriptor_pool.Default()
        try:
            return pool.FindFileContainingSymbol(symbol)
        except KeyError:
            return pool.FindMethodByName(symbol).containing_service.file


def add_reflection(server: grpc.Server, services: list[str]) -> None:
    reflection.enable_server_reflection([*services, reflection.SERVICE_NAME], server, _Pool())
