"""Limits of size, which `Index`, the readers and the clients all hold to."""

MAX_DIMENSION = 16_384
MAX_ITEMS = 2**30
MAX_THREADS = 1024
MAX_K = 2**31 - 1
"""For k, k' and list sizes. Memory is bounded by the index, whatever they are."""
MAX_TEXT_LENGTH = 16_384
"""Characters in one colour or text id."""

MAX_MAGNITUDE = 1e15
"""For a component of a vector, so that every distance is a finite float32."""
MIN_MAGNITUDE = 1e-15
"""For the largest component of a vector that is not all zeros."""
