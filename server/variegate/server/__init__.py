"""The gRPC server. `hosting.lifecycle.serve` runs one over any `Backend`."""
