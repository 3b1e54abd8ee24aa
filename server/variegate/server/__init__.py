"""The gRPC server. `lifecycle.serve` runs one over any `Backend`."""
