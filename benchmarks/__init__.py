"""Variegate's benchmarks. `python -m benchmarks --help` lists the experiments."""
