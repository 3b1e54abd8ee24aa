"""Keep replicas in step through NATS JetStream, which alone decides the order of writes.

A router appends to a part's stream (`appender`). Its replicas apply it (`follower`), and keep it
short (`retention`). Only `connection`, `stream` and `bucket` speak to NATS.
"""
