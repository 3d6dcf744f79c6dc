"""A Fleet judges series in their context as scan does."""

import json

import numpy as np
import pandas as pd
import pytest

from floc_stream import Fleet
from floc_stream.api.portable import FLEET
from tests.support.processes import run_cli

START, MINUTES = 1_767_600_000, 2400
CONTEXT = {"when": "state", "mode": "recipe", "peers": True, "by": "line", "every": "2m"}
KEYWORDS = CONTEXT | {"kinds": "all", "label_pattern": "{line}/{pump}/*"}


def pumps():
    """Six pumps that stop and change recipe. The flow of p3 rises for no such reason."""
    random, minutes, frames = np.random.default_rng(0), np.arange(MINUTES), []
    is_second_recipe = minutes // 500 % 2 == 1
    for pump in range(6):
        runs = (minutes + 50 * pump) % 400 < 360
        flow = 50 + pump + 20 * is_second_recipe + 8 * (pump == 3) * (minutes >= 1800)
        columns = {
            "timestamp": START + 60 * minutes,
            "line": "l1",
            "pump": f"p{pump}",
            "state": np.where(runs, "running", "stopped"),
            "recipe": np.where(is_second_recipe, "B", "A"),
            "flow": (runs * (flow + random.normal(0, 0.5, MINUTES))).round(2),
            "temp": (40 + random.normal(0, 0.5, MINUTES)).round(2),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames).sort_values("timestamp", kind="stable")


WIDE = pumps()
LONG = WIDE.melt(["timestamp", "line", "pump"]).sort_values("timestamp", kind="stable")
LONG["key"] = LONG.line + "/" + LONG.pump + "/" + LONG.variable


def update(fleet, rows):
    return [(e.key, e.summary, e.score) for e in fleet.update(rows.key, rows.timestamp, rows.value)]


def without_clock(states):
    """Each state ends in the fleet's clock, as it was when that state was given."""
    return {key: state[: -FLEET.itemsize] for key, state in states.items()}


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    path = tmp_path_factory.mktemp("pumps") / "pumps.csv"
    WIDE.to_csv(path, index=False)
    flags = "--when state --mode recipe --peers --by line --every 2m --kinds all"
    result = run_cli("scan", path, "--key-field", "line", "--key-field", "pump", *flags.split())
    events = list(map(json.loads, result.stdout.splitlines()))
    assert ("l1/p3/flow", "peers") in [(e["key"], e["basis"]) for e in events], result.stderr
    return [(e["key"], e["summary"], e["score"]) for e in events]


def test_rows_that_are_grouped_by_series_give_scan_s_events(scanned):
    assert update(Fleet(**KEYWORDS), LONG.sort_values("key", kind="stable")) == scanned


def test_batches_and_restarts_from_the_changed_states_change_nothing(scanned):
    cuts = np.sort(np.random.default_rng(1).integers(len(LONG), size=30)).tolist()
    cuts += [cuts[-1] + 1, cuts[-1] + 2]  # A lone record changes the states of other series.
    fleet, states, events = Fleet(**KEYWORDS), {}, []
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        events += update(fleet, LONG[start:stop])
        states |= fleet.states(changed=True)
        assert without_clock(states) == without_clock(fleet.states())
        fleet = Fleet(states=states, **KEYWORDS)
    assert events == scanned


def test_a_misspelt_field_is_logged_once(caplog):
    fleet = Fleet(when="state", mode="recipe", given="flo")
    for start in range(0, 6000, 1000):
        update(fleet, LONG[start : start + 1000])
    assert caplog.messages == ["no unit has a field called flo (--given); is it flow?"]


def test_a_unit_that_is_forgotten_starts_anew():
    fleet = Fleet(**KEYWORDS)
    update(fleet, LONG[:6000])
    fleet.forget(LONG.key[LONG.pump == "p0"].unique())
    assert not any("p0" in key for key in fleet.states())
    assert update(fleet, LONG[6000:12000]) == [] and "l1/p0/flow" in fleet.states()
