"""Keep replicas in step through NATS JetStream, which alone decides the order of writes.

A router appends to a part's stream (`appending`). Its replicas apply it (`following`), and keep it
short (`snapshots`). Only `connection`, `stream` and `objects` speak to NATS.
"""
