"""A context for the traffic: each sensor is a unit with a state, a mode and a load."""

# The peers are those of one input partition. Across partitions, a fault that outlasts the reorder
# window would change their order, which the guarantee does not cover. The four lines' names hash to
# four partitions, so that every worker has states to lose.
CONFIG = """
when = "running"
mode = "recipe"
peers = true
by = ["line"]
every = "2s"

[[rules]]
match = "sensor-*-2?"
peers = false
given = ["load"]
"""


def fields_of(key, round_number):
    """A sensor's other fields. Each sensor stops for a tenth of the time, at times of its own."""
    own_time = round_number + 7 * int(key.rpartition("-")[2])
    return {
        "running": own_time % 100 >= 10,
        "recipe": "AB"[round_number // 150 % 2],
        "load": own_time % 13,
    }
