from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_FULL: _ClassVar[Outcome]
    OUTCOME_EXHAUSTED: _ClassVar[Outcome]
    OUTCOME_BUDGET: _ClassVar[Outcome]
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_FULL: Outcome
OUTCOME_EXHAUSTED: Outcome
OUTCOME_BUDGET: Outcome

class SearchRequest(_message.Message):
    __slots__ = ("query", "k", "k_prime", "color", "separation", "radius", "list_size", "recall", "exact", "caps", "where", "where_not", "exclude_ids", "exclude_keys", "details", "allow_partial", "between", "boost", "shown_ids", "shown_keys", "returning", "max_distance", "cap_penalty", "at_most", "at_least", "group_size", "or_missing", "only_ids", "diversity", "candidates", "other_queries", "per_query")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    K_PRIME_FIELD_NUMBER: _ClassVar[int]
    COLOR_FIELD_NUMBER: _ClassVar[int]
    SEPARATION_FIELD_NUMBER: _ClassVar[int]
    RADIUS_FIELD_NUMBER: _ClassVar[int]
    LIST_SIZE_FIELD_NUMBER: _ClassVar[int]
    RECALL_FIELD_NUMBER: _ClassVar[int]
    EXACT_FIELD_NUMBER: _ClassVar[int]
    CAPS_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    WHERE_NOT_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_IDS_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_KEYS_FIELD_NUMBER: _ClassVar[int]
    DETAILS_FIELD_NUMBER: _ClassVar[int]
    ALLOW_PARTIAL_FIELD_NUMBER: _ClassVar[int]
    BETWEEN_FIELD_NUMBER: _ClassVar[int]
    BOOST_FIELD_NUMBER: _ClassVar[int]
    SHOWN_IDS_FIELD_NUMBER: _ClassVar[int]
    SHOWN_KEYS_FIELD_NUMBER: _ClassVar[int]
    RETURNING_FIELD_NUMBER: _ClassVar[int]
    MAX_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    CAP_PENALTY_FIELD_NUMBER: _ClassVar[int]
    AT_MOST_FIELD_NUMBER: _ClassVar[int]
    AT_LEAST_FIELD_NUMBER: _ClassVar[int]
    GROUP_SIZE_FIELD_NUMBER: _ClassVar[int]
    OR_MISSING_FIELD_NUMBER: _ClassVar[int]
    ONLY_IDS_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_FIELD_NUMBER: _ClassVar[int]
    CANDIDATES_FIELD_NUMBER: _ClassVar[int]
    OTHER_QUERIES_FIELD_NUMBER: _ClassVar[int]
    PER_QUERY_FIELD_NUMBER: _ClassVar[int]
    query: _containers.RepeatedScalarFieldContainer[float]
    k: int
    k_prime: int
    color: str
    separation: float
    radius: float
    list_size: int
    recall: float
    exact: bool
    caps: _containers.RepeatedCompositeFieldContainer[Cap]
    where: _containers.RepeatedCompositeFieldContainer[FieldValues]
    where_not: _containers.RepeatedCompositeFieldContainer[FieldValues]
    exclude_ids: _containers.RepeatedScalarFieldContainer[int]
    exclude_keys: _containers.RepeatedScalarFieldContainer[str]
    details: bool
    allow_partial: bool
    between: _containers.RepeatedCompositeFieldContainer[Range]
    boost: _containers.RepeatedCompositeFieldContainer[Boost]
    shown_ids: _containers.RepeatedScalarFieldContainer[int]
    shown_keys: _containers.RepeatedScalarFieldContainer[str]
    returning: _containers.RepeatedScalarFieldContainer[str]
    max_distance: float
    cap_penalty: float
    at_most: _containers.RepeatedCompositeFieldContainer[Quotas]
    at_least: _containers.RepeatedCompositeFieldContainer[Quotas]
    group_size: int
    or_missing: _containers.RepeatedScalarFieldContainer[str]
    only_ids: IdList
    diversity: float
    candidates: int
    other_queries: Vectors
    per_query: int
    def __init__(self, query: _Optional[_Iterable[float]] = ..., k: _Optional[int] = ..., k_prime: _Optional[int] = ..., color: _Optional[str] = ..., separation: _Optional[float] = ..., radius: _Optional[float] = ..., list_size: _Optional[int] = ..., recall: _Optional[float] = ..., exact: bool = ..., caps: _Optional[_Iterable[_Union[Cap, _Mapping]]] = ..., where: _Optional[_Iterable[_Union[FieldValues, _Mapping]]] = ..., where_not: _Optional[_Iterable[_Union[FieldValues, _Mapping]]] = ..., exclude_ids: _Optional[_Iterable[int]] = ..., exclude_keys: _Optional[_Iterable[str]] = ..., details: bool = ..., allow_partial: bool = ..., between: _Optional[_Iterable[_Union[Range, _Mapping]]] = ..., boost: _Optional[_Iterable[_Union[Boost, _Mapping]]] = ..., shown_ids: _Optional[_Iterable[int]] = ..., shown_keys: _Optional[_Iterable[str]] = ..., returning: _Optional[_Iterable[str]] = ..., max_distance: _Optional[float] = ..., cap_penalty: _Optional[float] = ..., at_most: _Optional[_Iterable[_Union[Quotas, _Mapping]]] = ..., at_least: _Optional[_Iterable[_Union[Quotas, _Mapping]]] = ..., group_size: _Optional[int] = ..., or_missing: _Optional[_Iterable[str]] = ..., only_ids: _Optional[_Union[IdList, _Mapping]] = ..., diversity: _Optional[float] = ..., candidates: _Optional[int] = ..., other_queries: _Optional[_Union[Vectors, _Mapping]] = ..., per_query: _Optional[int] = ...) -> None: ...

class IdList(_message.Message):
    __slots__ = ("ids", "keys")
    IDS_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ...) -> None: ...

class Range(_message.Message):
    __slots__ = ("field", "low", "high")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    field: str
    low: float
    high: float
    def __init__(self, field: _Optional[str] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class Boost(_message.Message):
    __slots__ = ("field", "weight")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    field: str
    weight: float
    def __init__(self, field: _Optional[str] = ..., weight: _Optional[float] = ...) -> None: ...

class Cap(_message.Message):
    __slots__ = ("field", "limit")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    field: str
    limit: int
    def __init__(self, field: _Optional[str] = ..., limit: _Optional[int] = ...) -> None: ...

class Quotas(_message.Message):
    __slots__ = ("field", "values", "counts")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    field: str
    values: _containers.RepeatedScalarFieldContainer[str]
    counts: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, field: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ..., counts: _Optional[_Iterable[int]] = ...) -> None: ...

class FieldValues(_message.Message):
    __slots__ = ("field", "values")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    field: str
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, field: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ...) -> None: ...

class NumberValues(_message.Message):
    __slots__ = ("field", "values")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    field: str
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, field: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ...) -> None: ...

class TagValues(_message.Message):
    __slots__ = ("field", "values", "counts")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    field: str
    values: _containers.RepeatedScalarFieldContainer[str]
    counts: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, field: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ..., counts: _Optional[_Iterable[int]] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("texts", "numbers", "tags")
    TEXTS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    texts: FieldValues
    numbers: NumberValues
    tags: TagValues
    def __init__(self, texts: _Optional[_Union[FieldValues, _Mapping]] = ..., numbers: _Optional[_Union[NumberValues, _Mapping]] = ..., tags: _Optional[_Union[TagValues, _Mapping]] = ...) -> None: ...

class Vectors(_message.Message):
    __slots__ = ("values", "dimension")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    dimension: int
    def __init__(self, values: _Optional[_Iterable[float]] = ..., dimension: _Optional[int] = ...) -> None: ...

class SearchResponse(_message.Message):
    __slots__ = ("ids", "distances", "colors", "outcome", "keys", "separation", "distance_count", "estimate_count", "partial", "details", "text_ids", "scores", "route", "fields", "query_indices")
    IDS_FIELD_NUMBER: _ClassVar[int]
    DISTANCES_FIELD_NUMBER: _ClassVar[int]
    COLORS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    SEPARATION_FIELD_NUMBER: _ClassVar[int]
    DISTANCE_COUNT_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_COUNT_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    DETAILS_FIELD_NUMBER: _ClassVar[int]
    TEXT_IDS_FIELD_NUMBER: _ClassVar[int]
    SCORES_FIELD_NUMBER: _ClassVar[int]
    ROUTE_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    QUERY_INDICES_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    distances: _containers.RepeatedScalarFieldContainer[float]
    colors: _containers.RepeatedScalarFieldContainer[str]
    outcome: Outcome
    keys: _containers.RepeatedScalarFieldContainer[str]
    separation: float
    distance_count: int
    estimate_count: int
    partial: bool
    details: Details
    text_ids: bool
    scores: _containers.RepeatedScalarFieldContainer[float]
    route: str
    fields: _containers.RepeatedCompositeFieldContainer[Column]
    query_indices: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., distances: _Optional[_Iterable[float]] = ..., colors: _Optional[_Iterable[str]] = ..., outcome: _Optional[_Union[Outcome, str]] = ..., keys: _Optional[_Iterable[str]] = ..., separation: _Optional[float] = ..., distance_count: _Optional[int] = ..., estimate_count: _Optional[int] = ..., partial: bool = ..., details: _Optional[_Union[Details, _Mapping]] = ..., text_ids: bool = ..., scores: _Optional[_Iterable[float]] = ..., route: _Optional[str] = ..., fields: _Optional[_Iterable[_Union[Column, _Mapping]]] = ..., query_indices: _Optional[_Iterable[int]] = ...) -> None: ...

class Details(_message.Message):
    __slots__ = ("diversity_vectors", "fields")
    DIVERSITY_VECTORS_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    diversity_vectors: Vectors
    fields: _containers.RepeatedCompositeFieldContainer[FieldValues]
    def __init__(self, diversity_vectors: _Optional[_Union[Vectors, _Mapping]] = ..., fields: _Optional[_Iterable[_Union[FieldValues, _Mapping]]] = ...) -> None: ...

class BatchSearchRequest(_message.Message):
    __slots__ = ("queries", "search")
    QUERIES_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    queries: Vectors
    search: SearchRequest
    def __init__(self, queries: _Optional[_Union[Vectors, _Mapping]] = ..., search: _Optional[_Union[SearchRequest, _Mapping]] = ...) -> None: ...

class BatchSearchResponse(_message.Message):
    __slots__ = ("responses",)
    RESPONSES_FIELD_NUMBER: _ClassVar[int]
    responses: _containers.RepeatedCompositeFieldContainer[SearchResponse]
    def __init__(self, responses: _Optional[_Iterable[_Union[SearchResponse, _Mapping]]] = ...) -> None: ...

class MultiSearchRequest(_message.Message):
    __slots__ = ("searches",)
    SEARCHES_FIELD_NUMBER: _ClassVar[int]
    searches: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, searches: _Optional[_Iterable[bytes]] = ...) -> None: ...

class MultiSearchResponse(_message.Message):
    __slots__ = ("responses",)
    RESPONSES_FIELD_NUMBER: _ClassVar[int]
    responses: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, responses: _Optional[_Iterable[bytes]] = ...) -> None: ...

class GetRequest(_message.Message):
    __slots__ = ("ids", "keys")
    IDS_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ("ids", "keys", "text_ids", "vectors", "fields", "diversity_vectors")
    IDS_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    TEXT_IDS_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_VECTORS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    text_ids: bool
    vectors: Vectors
    fields: _containers.RepeatedCompositeFieldContainer[Column]
    diversity_vectors: Vectors
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ..., text_ids: bool = ..., vectors: _Optional[_Union[Vectors, _Mapping]] = ..., fields: _Optional[_Iterable[_Union[Column, _Mapping]]] = ..., diversity_vectors: _Optional[_Union[Vectors, _Mapping]] = ...) -> None: ...

class CountRequest(_message.Message):
    __slots__ = ("filters",)
    FILTERS_FIELD_NUMBER: _ClassVar[int]
    filters: SearchRequest
    def __init__(self, filters: _Optional[_Union[SearchRequest, _Mapping]] = ...) -> None: ...

class CountResponse(_message.Message):
    __slots__ = ("count",)
    COUNT_FIELD_NUMBER: _ClassVar[int]
    count: int
    def __init__(self, count: _Optional[int] = ...) -> None: ...

class ScanRequest(_message.Message):
    __slots__ = ("filters", "batch_size", "omit_vectors", "cursor")
    FILTERS_FIELD_NUMBER: _ClassVar[int]
    BATCH_SIZE_FIELD_NUMBER: _ClassVar[int]
    OMIT_VECTORS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    filters: SearchRequest
    batch_size: int
    omit_vectors: bool
    cursor: str
    def __init__(self, filters: _Optional[_Union[SearchRequest, _Mapping]] = ..., batch_size: _Optional[int] = ..., omit_vectors: bool = ..., cursor: _Optional[str] = ...) -> None: ...

class ScanResponse(_message.Message):
    __slots__ = ("items", "cursor")
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    items: GetResponse
    cursor: str
    def __init__(self, items: _Optional[_Union[GetResponse, _Mapping]] = ..., cursor: _Optional[str] = ...) -> None: ...

class DescribeRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class DescribeResponse(_message.Message):
    __slots__ = ("item_count", "dimension", "dtype", "metric", "method", "diversity_metric", "diversity_dimension", "text_ids", "size_bytes", "fields", "neighbor_distances", "shard", "shard_count", "number_fields", "tag_fields", "payload_fields", "position", "model", "precision")
    ITEM_COUNT_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_METRIC_FIELD_NUMBER: _ClassVar[int]
    DIVERSITY_DIMENSION_FIELD_NUMBER: _ClassVar[int]
    TEXT_IDS_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOR_DISTANCES_FIELD_NUMBER: _ClassVar[int]
    SHARD_FIELD_NUMBER: _ClassVar[int]
    SHARD_COUNT_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELDS_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELDS_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELDS_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    PRECISION_FIELD_NUMBER: _ClassVar[int]
    item_count: int
    dimension: int
    dtype: str
    metric: str
    method: str
    diversity_metric: str
    diversity_dimension: int
    text_ids: bool
    size_bytes: int
    fields: _containers.RepeatedCompositeFieldContainer[FieldInfo]
    neighbor_distances: _containers.RepeatedCompositeFieldContainer[NeighborDistance]
    shard: int
    shard_count: int
    number_fields: _containers.RepeatedScalarFieldContainer[str]
    tag_fields: _containers.RepeatedScalarFieldContainer[str]
    payload_fields: _containers.RepeatedScalarFieldContainer[str]
    position: Position
    model: str
    precision: str
    def __init__(self, item_count: _Optional[int] = ..., dimension: _Optional[int] = ..., dtype: _Optional[str] = ..., metric: _Optional[str] = ..., method: _Optional[str] = ..., diversity_metric: _Optional[str] = ..., diversity_dimension: _Optional[int] = ..., text_ids: bool = ..., size_bytes: _Optional[int] = ..., fields: _Optional[_Iterable[_Union[FieldInfo, _Mapping]]] = ..., neighbor_distances: _Optional[_Iterable[_Union[NeighborDistance, _Mapping]]] = ..., shard: _Optional[int] = ..., shard_count: _Optional[int] = ..., number_fields: _Optional[_Iterable[str]] = ..., tag_fields: _Optional[_Iterable[str]] = ..., payload_fields: _Optional[_Iterable[str]] = ..., position: _Optional[_Union[Position, _Mapping]] = ..., model: _Optional[str] = ..., precision: _Optional[str] = ...) -> None: ...

class ListIndexesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListIndexesResponse(_message.Message):
    __slots__ = ("names", "aliases")
    class AliasesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NAMES_FIELD_NUMBER: _ClassVar[int]
    ALIASES_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    aliases: _containers.ScalarMap[str, str]
    def __init__(self, names: _Optional[_Iterable[str]] = ..., aliases: _Optional[_Mapping[str, str]] = ...) -> None: ...

class Position(_message.Message):
    __slots__ = ("history", "sequence")
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    history: str
    sequence: int
    def __init__(self, history: _Optional[str] = ..., sequence: _Optional[int] = ...) -> None: ...

class FieldInfo(_message.Message):
    __slots__ = ("name", "color_count", "largest_color", "largest_share", "missing_count", "is_optional")
    NAME_FIELD_NUMBER: _ClassVar[int]
    COLOR_COUNT_FIELD_NUMBER: _ClassVar[int]
    LARGEST_COLOR_FIELD_NUMBER: _ClassVar[int]
    LARGEST_SHARE_FIELD_NUMBER: _ClassVar[int]
    MISSING_COUNT_FIELD_NUMBER: _ClassVar[int]
    IS_OPTIONAL_FIELD_NUMBER: _ClassVar[int]
    name: str
    color_count: int
    largest_color: str
    largest_share: float
    missing_count: int
    is_optional: bool
    def __init__(self, name: _Optional[str] = ..., color_count: _Optional[int] = ..., largest_color: _Optional[str] = ..., largest_share: _Optional[float] = ..., missing_count: _Optional[int] = ..., is_optional: bool = ...) -> None: ...

class NeighborDistance(_message.Message):
    __slots__ = ("rank", "distance", "separation")
    RANK_FIELD_NUMBER: _ClassVar[int]
    DISTANCE_FIELD_NUMBER: _ClassVar[int]
    SEPARATION_FIELD_NUMBER: _ClassVar[int]
    rank: int
    distance: float
    separation: float
    def __init__(self, rank: _Optional[int] = ..., distance: _Optional[float] = ..., separation: _Optional[float] = ...) -> None: ...
