"""Rollups of the traffic, which a run can watch beside its plain series."""

import json
import zlib

import msgspec

from floc_stream.engine.rollups.windows import WindowsMark
from floc_stream.worker.durability.mark import MARK_KEY, decode_mark
from tests.faults.traffic import PARTITIONS
from tests.support.fleets import START
from tests.support.kafka import group_lag

LATENESS = 30
# The traffic's time runs so fast that an added partition's records would be late when it is found.
_MEMBERS = json.dumps([f"sensor-{number}-*" for number in range(PARTITIONS)])
CONFIG = f"""
[[rollups]]
match = {_MEMBERS}
by = ["number"]
every = "1s"
measure = ["sum", "max", "p50"]
"""


def changelog_of(app):
    return f"{app.rollups}-changelog"


def has_saved_every_window(app, rounds):
    stored = app.stored(changelog_of(app)).get((0, MARK_KEY))
    mark = stored and decode_mark(stored)
    if not (mark and mark.shuffle and mark.shuffle.rollups):
        return False
    packed = zlib.decompress(mark.shuffle.rollups.windows)
    windows = msgspec.msgpack.decode(packed, type=dict[str, WindowsMark]).values()
    return (
        {each.next_window for each in windows} == {START + rounds - 1 - LATENESS}
        and group_lag(app.brokers, app.id, app.rollups) == 0
        and _is_saved(app)
    )


def _is_saved(app):
    mark = decode_mark(app.stored(changelog_of(app))[0, MARK_KEY])
    return mark.resume == mark.published
