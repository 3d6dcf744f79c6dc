"""Stored states of series in context keep opening. Never regenerate the fixture: add one."""

import base64
import json
from pathlib import Path

import numpy as np

from floc_stream import Fleet
from tests.support.machines import MONDAY, changes

FIXTURE = Path(__file__).parents[2] / "fixtures/state-v4-context.json"
SETTINGS = {
    **{"kinds": "all", "label_pattern": "{pump}/*", "when": "running", "mode": "recipe"},
    **{"peers": True, "every": "2m"},
    "rules": [{"match": "p0/current", "peers": False, "given": ["flow"]}],
}
SAVED_AT, FAULT_AT = 2000, 2005


def feed(fleet, start, stop):
    """Four pumps that stop together. The flow of p1 and the current of p0 fail."""
    minutes = np.arange(start, stop)
    running = (minutes + 200) % 500 < 450
    demand = 100 + 10 * (minutes // 700 % 2) + 5 * np.sin(minutes / 9)
    columns = {}
    for pump in range(4):
        noise = np.random.RandomState(pump).normal(0, 0.3, (stop, 2))[start:]
        flow = running * (demand + pump + 8 * (pump == 1) * (minutes >= FAULT_AT) + noise[:, 0])
        columns |= {f"p{pump}/running": running, f"p{pump}/recipe": minutes // 700 % 2}
        columns[f"p{pump}/flow"] = flow
        if pump == 0:
            columns["p0/current"] = 0.4 * flow + 6 * (minutes >= FAULT_AT) + noise[:, 1]
    values = np.array(list(columns.values()), float)
    keys, times = np.repeat(list(columns), len(minutes)), np.tile(minutes, len(columns))
    return fleet.update(keys, MONDAY + 60 * times, values.ravel())


def test_stored_units_find_a_fault_that_comes_at_once():
    states = {key: base64.b64decode(text) for key, text in json.loads(FIXTURE.read_text()).items()}
    events = feed(Fleet(states=states, **SETTINGS), SAVED_AT, SAVED_AT + 100)
    assert {(e.key, e.basis) for e in events if e.type == "jump"} == {
        ("p0/current", "given"),
        ("p1/flow", "peers"),
    }
    assert {key for key, _ in changes(events)} == {"p0/current", "p1/flow"}
