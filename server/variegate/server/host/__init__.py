"""Start, supervise and stop serving processes, over any backend."""
