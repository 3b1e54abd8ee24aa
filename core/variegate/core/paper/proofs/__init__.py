"""The algorithms with proofs, which `variegate.core.provable` publishes."""
