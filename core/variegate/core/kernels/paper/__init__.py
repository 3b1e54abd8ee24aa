"""Kernels for Anand et al., "Graph-Based Algorithms for Diverse Similarity Search"."""
