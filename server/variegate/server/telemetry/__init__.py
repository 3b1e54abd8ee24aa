"""Metrics, logs and live recall. It may import `backends`."""
