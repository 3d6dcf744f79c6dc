"""Reaching a cluster: the connection, topics, and plain reads and writes."""
