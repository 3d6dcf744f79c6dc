"""What the name of a topic's field, or of a file's column, hints about its use."""

import re

from floc_stream.formats.settings import HEADER_PREFIX

MOMENT = {"timestamp", "datetime", "time", "date", "epoch", "ts", "datum", "zeit", "zeitstempel"}
"""Alone, each of these names a time."""
TIME = MOMENT | {"t", "dt", "at", "updated", "when"}
"""Words that hint at a time, alone or in a longer name."""

SERIES = {"series", "sensor", "device", "host", "metric", "tag", "entity", "station", "machine"}
SERIES |= {"meter", "instance", "asset"}
SCOPE = {"site", "plant", "building", "room", "location", "region", "zone", "city", "country"}
SCOPE |= {"line", "rack", "cluster", "node", "server", "hostname", "service", "job", "channel"}
SCOPE |= {"probe", "field", "measurement", "variable", "parameter", "symbol", "ticker"}
"""Where or what a series measures: part of its name, though less surely than SERIES is."""
SOURCE = SERIES | SCOPE | {"name", "topic", "subject", "source"}

ID = {"id", "key", "serial", "uuid", "mac", "eui"}
BOOKKEEPING = {"seq", "sequence", "offset", "version", "index", "partition"}
ONE_OFF = {"event", "message", "msg", "trace", "span", "request", "correlation", "reading"}
"""An id with one of these words, such as trace_id, identifies a record and not a series."""


def words(path: str) -> set[str]:
    """The lower-case words of a path's last name, or of its last two for one such as device.id."""
    names = path.removeprefix(HEADER_PREFIX).split(".")
    last = ".".join(names[-2:]) if names[-1].lower() in ID else names[-1]
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", last)} or {last}
