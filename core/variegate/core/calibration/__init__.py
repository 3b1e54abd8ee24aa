"""Measure, on the index itself, the effort that each kind of search needs for each recall."""
