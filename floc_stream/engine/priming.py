"""States that were learnt from history, made ready for another pipeline to go on from."""

import numpy as np

from floc_stream.engine.order import mark_as_primed
from floc_stream.engine.table import StateTable


def primed_states(table: StateTable, slots: np.ndarray) -> list[bytes]:
    """Serialise these series as primed states. It alters them, so discard the table afterwards."""
    headers = table.headers
    mark_as_primed(headers, slots)
    headers["next_offset"][slots] = headers["owner_tag"][slots] = 0
    for pool, _, pool_rows in table.by_pool(slots):
        if pool.watches_silence:
            # Silence is judged by a clock that the other pipeline does not share. A heartbeat whose
            # `allowed` is 0 is not watched until its next record.
            heartbeats = pool.states["heartbeat"]
            heartbeats["heard"][pool_rows] = heartbeats["time"][pool_rows]
            for name in ("allowed", "shift", "lag", "is_told"):
                heartbeats[name][pool_rows] = 0
    return table.dump(slots)
