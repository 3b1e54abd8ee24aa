"""The gRPC server. `host.lifecycle.serve` runs one over any `Backend`."""
