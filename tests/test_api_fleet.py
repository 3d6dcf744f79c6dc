import inspect
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import floc_stream
from floc_stream import Detector, Fleet, detect
from floc_stream.detection.settings import DetectorSettings

START, LENGTH, NAMES = 1_767_600_000, 900, ["plant/fan", "plant/pümp", "lab/oven"]
VALUES = np.random.default_rng(0).normal(size=(LENGTH, 3)) + 8 * (
    np.arange(LENGTH)[:, None] > [400, 500, 600]
)
VALUES[450, 0] = np.nan
SECONDS = START + np.arange(LENGTH)
FRAME = pd.DataFrame(
    {
        "key": NAMES * LENGTH,
        "time": pd.to_datetime(SECONDS.repeat(3), unit="s", utc=True),
        "value": VALUES.ravel(),
    }
)
EXPECTED = [e for n, name in enumerate(NAMES) for e in detect(VALUES[:, n], SECONDS, key=name)]
TOKYO = FRAME.assign(time=FRAME.time.dt.tz_convert("Asia/Tokyo"))
FORMS = {
    "lists": lambda: (NAMES * LENGTH, SECONDS.repeat(3).tolist(), VALUES.ravel().tolist()),
    "numpy": lambda: (np.array(NAMES * LENGTH), SECONDS.repeat(3).astype("M8[s]"), VALUES.ravel()),
    "pandas": lambda: (TOKYO.key, TOKYO.time, TOKYO.value),
    "categories": lambda: (
        FRAME.key.astype(pd.CategoricalDtype([*NAMES, "unused"])),
        FRAME.time,
        FRAME.value,
    ),
    "grouped": lambda: tuple(column for _, column in FRAME.sort_values(["key", "time"]).items()),
    "polars": lambda: pl.from_pandas(TOKYO).get_columns(),
    "polars' categories": lambda: pl.from_pandas(TOKYO).cast({"key": pl.Categorical}).get_columns(),
    "arrow": lambda: pa.concat_tables(map(pa.table, (TOKYO[:1000], TOKYO[1000:]))).columns,
}


def by_key(events):
    return sorted(events, key=lambda event: (NAMES.index(event.key), event.timestamp))


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_column_gives_the_events_of_detect(form):
    fleet = Fleet()
    assert by_key(fleet.update(*FORMS[form]())) == EXPECTED
    assert [event.type for event in EXPECTED] == ["jump"] * 3
    assert set(fleet.states()) == set(NAMES)


@pytest.mark.parametrize("rows", [7, 250])
def test_restarts_change_nothing_even_of_silence(rows):
    frame = FRAME[(FRAME.key != "lab/oven") | (FRAME.index < 900) | (FRAME.index > 2000)]
    expected = Fleet(kinds="all").update(frame.key, frame.time, frame.value)
    stored, found = {}, []
    for start in range(0, len(frame), rows):
        fleet, part = Fleet(kinds="all", states=stored), frame[start : start + rows]
        found += fleet.update(part.key, part.time, part.value)
        stored |= fleet.states(changed=True)
        assert fleet.states(changed=True) == {}
    assert by_key(found) == by_key(expected)
    assert [event.direction for event in found if event.type == "silent"] == ["down", "up"]


def test_states_pass_between_a_detector_and_a_fleet():
    detector = Detector(key=NAMES[0])
    for value, second in zip(VALUES[:200, 0], SECONDS, strict=False):
        detector.update(value, second)
    fleet = Fleet(states={NAMES[0]: detector.state()}.get)
    fleet.update(NAMES[:1] * 190, SECONDS[200:390], VALUES[200:390, 0])
    detector = Detector(key=NAMES[0], state=fleet.states()[NAMES[0]])
    assert list(filter(None, map(detector.update, VALUES[390:, 0], SECONDS[390:]))) == EXPECTED[:1]


def test_rules_labels_and_forgetting():
    rules = [{"match": "lab/*", "ignore": True}, {"match": "*/fan", "min_jump": 100}]
    fleet = Fleet(rules=rules, label_pattern="{site}/{unit}")
    assert [e.labels for e in fleet.update(*FORMS["lists"]())] == [
        {"site": "plant", "unit": "pümp"}
    ]
    fleet.forget(["plant/fan", "never seen"])
    assert (len(fleet), list(fleet.states())) == (1, ["plant/pümp"])
    assert fleet.update([], [], []) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Fleet().update(["a", None], [1, 2], [1, 2]), "a key is missing"),
        (lambda: Fleet().update("ab", [1, 2], [1, 2]), "one key for each value"),
        (lambda: Fleet().update([1.5], [1], [1]), "neither text nor a whole number"),
        (lambda: Fleet().update(["a"], [1, 2], [1]), "1 keys, 2 times and 1 values"),
        (lambda: Fleet().update(["a"], [1], pa.array(["warm"])), "values should be numbers"),
        (lambda: Fleet(states={"a": b"junk"}), "a state should be"),
        (lambda: Fleet(wormup=3), "wormup is not a setting"),
        (lambda: Fleet(when="on").update(["a/flow"], [1], ["warm"]), "values should be numbers"),
        (lambda: Fleet(when="on", states={}.get), "states should be a mapping"),
        (lambda: Fleet(every="5m"), "by and every are for peers"),
        (lambda: Fleet(peers=True, by="line", every="5m"), "label_pattern that has {line}"),
        (lambda: detect([1.0], when="on"), "cannot take when: use Fleet"),
        (lambda: floc_stream.add_agent(None, "a", "b", rules=[{"mode": "m"}]), "cannot take mode"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", sorted(set(floc_stream.__all__) - {"ChangeEvent"}))
def test_each_setting_is_a_typed_and_documented_keyword(name):
    public = getattr(floc_stream, name)
    for setting, info in DetectorSettings.model_fields.items():
        assert inspect.signature(public).parameters[setting].default == info.default
        assert f"    {setting}: {info.description[:30]}" in public.__doc__


def test_the_keywords_module_is_what_the_definitions_give():
    script = run_path(str(Path(__file__).parents[1] / "scripts" / "keywords_module.py"))
    assert script["MODULE"].read_text("utf-8") == script["module"](), (
        "run scripts/keywords_module.py"
    )


@pytest.mark.parametrize("command", [[], ["scan"], ["run"]])
def test_help_loads_neither_numba_nor_pyarrow(command):
    words = [sys.executable, "-X", "importtime", "-m", "floc_stream", *command, "--help"]
    loaded = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert "floc_stream.cli.main" in loaded
    assert "numba" not in loaded and "pyarrow" not in loaded
