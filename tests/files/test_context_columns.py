"""Files give a unit's state, mode and load as series beside its readings."""

import io
import json

import pyarrow.csv
import pyarrow.parquet
import pytest

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.context.words import word_of
from floc_stream.errors import InputError
from floc_stream.files.reader import read_observations
from floc_stream.files.settings import FileSettings

T = 1_700_000_000
STATES = {"when": "running", "mode": "recipe"}
BY_LINE = {"peers": True, "by": ["line"], "every": "5m"}
WIDE = "timestamp,line,pump,running,recipe,flow\n" + "".join(
    f"{T + 60 * n},l{pump},p{pump},{'true' if n else 'false'},{'AB'[(n + pump) % 2]},{n}.5\n"
    for n in range(4)
    for pump in (1, 2)
)


def read(paths, context, **fields):
    """Each series' readings as text, by its name, its metric and its unit."""
    settings, found = FileSettings(**fields).for_context(config_of_keywords(context)), {}
    for batch in read_observations(paths, settings):
        for index, value in zip(batch.series, batch.values, strict=True):
            series = settings.naming.series(batch.keys[index])
            unit = ",".join(value for _, value in series.unit)
            found.setdefault((series.name, series.metric, unit), []).append(word_of(value))
    return {key: " ".join(words) for key, words in found.items()}


def written(folder, text, form="csv", name="data"):
    path = folder / name
    if form == "csv":
        path.write_text(text)
        return path
    table = pyarrow.csv.read_csv(io.BytesIO(text.encode()))
    if form == "parquet":
        pyarrow.parquet.write_table(table, path)
    else:
        path.write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    return path


@pytest.mark.parametrize("form", ["csv", "parquet", "json"])
@pytest.mark.parametrize(("peers", "unit"), [({}, "p1"), (BY_LINE, "l1,p1")])
def test_columns_become_series_of_their_row_s_unit(tmp_path, form, peers, unit):
    found = read(written(tmp_path, WIDE, form), STATES | peers, key_field=["pump"])
    assert {key: words for key, words in found.items() if key[2] == unit} == {
        ("p1", "flow", unit): "0.5 1.5 2.5 3.5",
        ("p1/running", "running", unit): "0 1 1 1",
        ("p1/recipe", "recipe", unit): "B A B A",
    }


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_mode_is_not_guessed_to_be_a_key(tmp_path, form):
    text = "timestamp,recipe,flow\n" + "".join(f"{T + n},{'AB'[n % 2]},{n}.5\n" for n in range(20))
    path = written(tmp_path, text, form)
    assert [name for name, *_ in read(path, {})] == ["A", "B"]
    assert list(read(path, {"mode": "recipe"})) == [("flow", "flow", ""), ("recipe", "recipe", "")]


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_key_with_a_slash_is_a_unit_if_its_row_has_a_state(tmp_path, form):
    path = written(tmp_path, f"key,timestamp,value,running\nl1/p1,{T},2,on\n", form)
    assert read(path, {"when": "running"}) == {
        ("l1/p1", "value", "l1/p1"): "2",
        ("l1/p1/running", "running", "l1/p1"): "on",
    }


@pytest.mark.parametrize("form", ["csv", "parquet", "json"])
@pytest.mark.parametrize("header", ["metric,value", "tag,reading"])
def test_a_long_table_has_words_only_in_its_states(tmp_path, form, header):
    cells = [("flow", 1.5), ("running", "on"), ("flow", "oops"), ("running", 0), ("flow", 2)]
    rows = "".join(f"{T + n},p1,{name},{value}\n" for n, (name, value) in enumerate(cells))
    path = written(tmp_path, f"timestamp,pump,{header}\n{rows}", form)
    assert read(path, {"when": "running"}, key_field=["pump", header.split(",")[0]]) == {
        ("p1/flow", "flow", "p1"): "1.5 2",
        ("p1/running", "running", "p1"): "on 0",
    }


def test_a_state_that_is_compared_keeps_its_units_and_its_decimal_comma(tmp_path):
    path = written(tmp_path, f"timestamp;power;gear;temp\n{T};1,5 kW;2,5;1\n{T + 1};2,5 kW;N;2\n")
    found = read(path, {"when": "power > 1", "mode": "gear"}, value_field=["temp"])
    assert list(found.values()) == ["1 2", "1.5 2.5", "2.5 N"]


def test_the_states_may_be_in_a_file_of_their_own(tmp_path):
    written(tmp_path, f"timestamp,pump,flow\n{T},p1,1.5\n", name="flows.csv")
    written(tmp_path, f"timestamp,pump,running\n{T},p1,on\n", name="states.csv")
    assert read(tmp_path, {"when": "running"}) == {
        ("p1", "flow", "p1"): "1.5",
        ("p1/running", "running", "p1"): "on",
    }


def test_influx_s_csv_has_words(tmp_path):
    text = ",result,table,_time,_value,_field,_measurement,id\n" + "".join(
        f",_result,{n},2026-01-01T00:00:00Z,{cells},m,7\n"
        for n, cells in enumerate(["1.5,flow", "on,running"])
    )
    assert read(written(tmp_path, text), {"when": "running"}, value_field=["flow"]) == {
        ("m,id=7/flow", "m/flow", "7"): "1.5",
        ("m,id=7/running", "m/running", "7"): "on",
    }


@pytest.mark.parametrize(
    ("context", "message"),
    [
        ({"mode": "recipie"}, r"called 'recipie' .*; is it 'recipe'\?"),
        ({"given": ["Flow"]}, r"called 'Flow' .*; is it 'flow'\?"),
        (BY_LINE | {"by": ["lines"]}, r"label 'lines' \(--by\); is it 'line'\?"),
    ],
)
def test_a_misspelt_name_is_an_error_with_the_nearest(tmp_path, context, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, WIDE), context)
