from variegate.v1 import search_pb2 as _search_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class UpsertRequest(_message.Message):
    __slots__ = ("ids", "keys", "vectors", "colors", "diversity_vectors", "numbers", "tags", "payloads")
    IDS_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    COLORS_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_VECTORS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    PAYLOADS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    vectors: _search_pb2.Vectors
    colors: _containers.RepeatedCompositeFieldContainer[_search_pb2.FieldValues]
    diversity_vectors: _search_pb2.Vectors
    numbers: _containers.RepeatedCompositeFieldContainer[_search_pb2.NumberValues]
    tags: _containers.RepeatedCompositeFieldContainer[_search_pb2.TagValues]
    payloads: _containers.RepeatedCompositeFieldContainer[_search_pb2.FieldValues]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ..., vectors: _Optional[_Union[_search_pb2.Vectors, _Mapping]] = ..., colors: _Optional[_Iterable[_Union[_search_pb2.FieldValues, _Mapping]]] = ..., diversity_vectors: _Optional[_Union[_search_pb2.Vectors, _Mapping]] = ..., numbers: _Optional[_Iterable[_Union[_search_pb2.NumberValues, _Mapping]]] = ..., tags: _Optional[_Iterable[_Union[_search_pb2.TagValues, _Mapping]]] = ..., payloads: _Optional[_Iterable[_Union[_search_pb2.FieldValues, _Mapping]]] = ...) -> None: ...

class UpsertResponse(_message.Message):
    __slots__ = ("upserted_count",)
    UPSERTED_COUNT_FIELD_NUMBER: _ClassVar[int]
    upserted_count: int
    def __init__(self, upserted_count: _Optional[int] = ...) -> None: ...

class UpdateRequest(_message.Message):
    __slots__ = ("ids", "keys", "colors", "numbers", "tags", "payloads", "vectors")
    IDS_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    COLORS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    PAYLOADS_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    colors: _containers.RepeatedCompositeFieldContainer[_search_pb2.FieldValues]
    numbers: _containers.RepeatedCompositeFieldContainer[_search_pb2.NumberValues]
    tags: _containers.RepeatedCompositeFieldContainer[_search_pb2.TagValues]
    payloads: _containers.RepeatedCompositeFieldContainer[_search_pb2.FieldValues]
    vectors: _search_pb2.Vectors
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ..., colors: _Optional[_Iterable[_Union[_search_pb2.FieldValues, _Mapping]]] = ..., numbers: _Optional[_Iterable[_Union[_search_pb2.NumberValues, _Mapping]]] = ..., tags: _Optional[_Iterable[_Union[_search_pb2.TagValues, _Mapping]]] = ..., payloads: _Optional[_Iterable[_Union[_search_pb2.FieldValues, _Mapping]]] = ..., vectors: _Optional[_Union[_search_pb2.Vectors, _Mapping]] = ...) -> None: ...

class UpdateResponse(_message.Message):
    __slots__ = ("updated_count",)
    UPDATED_COUNT_FIELD_NUMBER: _ClassVar[int]
    updated_count: int
    def __init__(self, updated_count: _Optional[int] = ...) -> None: ...

class DeleteRequest(_message.Message):
    __slots__ = ("ids", "keys")
    IDS_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ...) -> None: ...

class DeleteResponse(_message.Message):
    __slots__ = ("deleted_count",)
    DELETED_COUNT_FIELD_NUMBER: _ClassVar[int]
    deleted_count: int
    def __init__(self, deleted_count: _Optional[int] = ...) -> None: ...

class UpdateWhereRequest(_message.Message):
    __slots__ = ("filters", "colors", "numbers", "tags", "payloads")
    FILTERS_FIELD_NUMBER: _ClassVar[int]
    COLORS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    PAYLOADS_FIELD_NUMBER: _ClassVar[int]
    filters: _search_pb2.SearchRequest
    colors: _containers.RepeatedCompositeFieldContainer[_search_pb2.FieldValues]
    numbers: _containers.RepeatedCompositeFieldContainer[_search_pb2.NumberValues]
    tags: _containers.RepeatedCompositeFieldContainer[_search_pb2.TagValues]
    payloads: _containers.RepeatedCompositeFieldContainer[_search_pb2.FieldValues]
    def __init__(self, filters: _Optional[_Union[_search_pb2.SearchRequest, _Mapping]] = ..., colors: _Optional[_Iterable[_Union[_search_pb2.FieldValues, _Mapping]]] = ..., numbers: _Optional[_Iterable[_Union[_search_pb2.NumberValues, _Mapping]]] = ..., tags: _Optional[_Iterable[_Union[_search_pb2.TagValues, _Mapping]]] = ..., payloads: _Optional[_Iterable[_Union[_search_pb2.FieldValues, _Mapping]]] = ...) -> None: ...

class UpdateWhereResponse(_message.Message):
    __slots__ = ("updated_count",)
    UPDATED_COUNT_FIELD_NUMBER: _ClassVar[int]
    updated_count: int
    def __init__(self, updated_count: _Optional[int] = ...) -> None: ...

class DeleteWhereRequest(_message.Message):
    __slots__ = ("filters",)
    FILTERS_FIELD_NUMBER: _ClassVar[int]
    filters: _search_pb2.SearchRequest
    def __init__(self, filters: _Optional[_Union[_search_pb2.SearchRequest, _Mapping]] = ...) -> None: ...

class DeleteWhereResponse(_message.Message):
    __slots__ = ("deleted_count",)
    DELETED_COUNT_FIELD_NUMBER: _ClassVar[int]
    deleted_count: int
    def __init__(self, deleted_count: _Optional[int] = ...) -> None: ...

class AddFieldRequest(_message.Message):
    __slots__ = ("name", "kind", "is_repeat")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    IS_REPEAT_FIELD_NUMBER: _ClassVar[int]
    name: str
    kind: str
    is_repeat: bool
    def __init__(self, name: _Optional[str] = ..., kind: _Optional[str] = ..., is_repeat: bool = ...) -> None: ...

class AddFieldResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class DropFieldRequest(_message.Message):
    __slots__ = ("name", "is_repeat")
    NAME_FIELD_NUMBER: _ClassVar[int]
    IS_REPEAT_FIELD_NUMBER: _ClassVar[int]
    name: str
    is_repeat: bool
    def __init__(self, name: _Optional[str] = ..., is_repeat: bool = ...) -> None: ...

class DropFieldResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class CompactRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class CompactResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReloadRequest(_message.Message):
    __slots__ = ("discard_writes", "allow_incompatible")
    DISCARD_WRITES_FIELD_NUMBER: _ClassVar[int]
    ALLOW_INCOMPATIBLE_FIELD_NUMBER: _ClassVar[int]
    discard_writes: bool
    allow_incompatible: bool
    def __init__(self, discard_writes: bool = ..., allow_incompatible: bool = ...) -> None: ...

class ReloadResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StampRequest(_message.Message):
    __slots__ = ("position",)
    POSITION_FIELD_NUMBER: _ClassVar[int]
    position: _search_pb2.Position
    def __init__(self, position: _Optional[_Union[_search_pb2.Position, _Mapping]] = ...) -> None: ...

class StampResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class CreateIndexRequest(_message.Message):
    __slots__ = ("name", "dimension", "metric", "text_ids", "colors", "numbers", "tags", "payloads", "model", "precision", "diversity_dimension", "diversity_metric")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    TEXT_IDS_FIELD_NUMBER: _ClassVar[int]
    COLORS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    PAYLOADS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    PRECISION_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_DIMENSION_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_METRIC_FIELD_NUMBER: _ClassVar[int]
    name: str
    dimension: int
    metric: str
    text_ids: bool
    colors: _containers.RepeatedScalarFieldContainer[str]
    numbers: _containers.RepeatedScalarFieldContainer[str]
    tags: _containers.RepeatedScalarFieldContainer[str]
    payloads: _containers.RepeatedScalarFieldContainer[str]
    model: str
    precision: str
    diversity_dimension: int
    diversity_metric: str
    def __init__(self, name: _Optional[str] = ..., dimension: _Optional[int] = ..., metric: _Optional[str] = ..., text_ids: bool = ..., colors: _Optional[_Iterable[str]] = ..., numbers: _Optional[_Iterable[str]] = ..., tags: _Optional[_Iterable[str]] = ..., payloads: _Optional[_Iterable[str]] = ..., model: _Optional[str] = ..., precision: _Optional[str] = ..., diversity_dimension: _Optional[int] = ..., diversity_metric: _Optional[str] = ...) -> None: ...

class CreateIndexResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class DropIndexRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class DropIndexResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class SetAliasRequest(_message.Message):
    __slots__ = ("alias", "name")
    ALIAS_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    alias: str
    name: str
    def __init__(self, alias: _Optional[str] = ..., name: _Optional[str] = ...) -> None: ...

class SetAliasResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
