"""Limits of size, which `Index`, the readers and the clients all hold to."""

MAX_DIMENSION = 16_384
MAX_ITEMS = 2**30
MAX_THREADS = 1024
MAX_K = 2**31 - 1
"""For k, k' and list sizes. Memory is bounded by the index, whatever they are."""
MAX_TEXT_LENGTH = 16_384
"""Characters in one colour, tag or text id."""
MAX_FIELDS = 4096
"""Of all kinds together."""
MAX_TAGS = 65_536
"""Of one item, in one field."""
MAX_PAYLOAD_BYTES = 2**20
"""Of one item, in one field, as UTF-8."""
MAX_FILTER_VALUES = 2**20
"""For one field of `where` or `where_not`."""
MAX_EXCLUDED_IDS = 2**24
MAX_SHOWN_IDS = 65_536
MAX_INTERESTS = 64
"""The vectors of one `search_any`."""
MAX_EXPLAINED_IDS = 1000
MAX_ONLY_IDS = 2**24
MAX_CANDIDATES = 16_384
"""Of `diversity`, whose work grows with k times these."""
MAX_QUOTAS = {"at_most": 1024, "at_least": 64}
"""Values, over all fields. Each of `at_least` is a search of its own."""
MAX_GROUP_SIZE = 1024
MAX_PENALTY = 1e30
MAX_WEIGHT = 1e100
"""For a weight of `boost`, and for a number that it multiplies, so that every score is finite."""

MAX_MAGNITUDE = 1e15
"""For a component of a vector, so that every distance is a finite float32."""
MIN_MAGNITUDE = 1e-15
"""For the largest component of a vector that is not all zeros."""
