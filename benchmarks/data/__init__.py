"""Data sets, from files or a seed, and the cache of what is slow to make."""
