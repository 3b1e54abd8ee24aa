"""Checks the columns of a table batch by batch, and keeps the rows of one shard."""
