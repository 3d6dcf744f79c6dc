"""The worker: a Faust app that reads series from Kafka and publishes their change events.

`operator` connects its parts, and `ownership` runs one partition from takeover to release.
docs/architecture.md follows a record through them.
"""
