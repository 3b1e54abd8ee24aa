"""A server and a router under load."""
