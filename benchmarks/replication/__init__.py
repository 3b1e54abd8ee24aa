"""Replicas on a log, as real processes."""
