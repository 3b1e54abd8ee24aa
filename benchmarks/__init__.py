"""Variegate's benchmarks. `scripts/benchmark --help` lists them."""
