"""Recognising a topic's format from a sample of its records."""

from floc_stream.formats.records import Records


def suggest_flags(sample: Records) -> list[str]:
    """The flags under which `run` would read these records; none if there are no such flags."""
    return []
