"""The flags that scan and inspect suggest for a state, a mode and like units."""

import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.engine.observations import Observations
from floc_stream.formats.inference.context import advice as advice_module
from floc_stream.formats.inference.context import sample as sample_module
from floc_stream.kafka import sample as topic_sample
from tests.support.kafka import create_topic, unique
from tests.support.producers import publish

START, ROWS = 1_767_571_200, 2400
SENSORS = ["air", "power", "heat"]
PEERS = "--peers --by hall --every 5m"
EXPERT = f"--when on --mode grade {PEERS}"


def spells(rng, shortest, longest, values):
    """Each row's value, which gives way to the next after a random time."""
    lengths = rng.integers(shortest, longest, ROWS // shortest + 1)
    return np.repeat((np.arange(len(lengths)) + rng.integers(9)) % values, lengths)[:ROWS]


def compressors(seed=0):
    """Two halls of four. A hall's grade sets its demand, and who is on duty changes nothing."""
    rng, frames = np.random.default_rng(seed), []
    for hall in range(2):
        grade = spells(rng, 250, 500, 3)
        swing = pd.Series(rng.normal(0, 0.3, ROWS)).ewm(span=60).mean().to_numpy()
        demand = np.array([1, 0.75, 1.3])[grade] + swing
        for number in range(4):
            on = spells(rng, 30, 90, 4) > 0
            load = on * demand * rng.normal(1, 0.05)
            columns = {
                "timestamp": START + 60 * np.arange(ROWS),
                "hall": ["north", "south"][hall],
                "machine": f"c{4 * hall + number}",
                "on": on.astype(int),
                "grade": np.array(["fine", "coarse", "extra"])[grade],
                "duty": np.array(["Ana", "Bo"])[spells(rng, 200, 400, 2)],
                "air": 60 * load + on * rng.normal(0, 0.5, ROWS),
                "power": 2 + 90 * load + rng.normal(0, 0.7, ROWS),
                "heat": 20 + pd.Series(40 * load).ewm(span=15).mean() + rng.normal(0, 0.2, ROWS),
            }
            frames.append(pd.DataFrame(columns).round(2))
    return pd.concat(frames).sort_values("timestamp", kind="stable").reset_index(drop=True)


def worded(rows, stopped="STEHT", running="IN BETRIEB"):
    return rows.assign(on=np.where(rows.on, running, stopped))


def melted(rows, name):
    return rows.drop(columns="duty").melt(["timestamp", "hall", "machine"], var_name=name)


def by_key(rows):
    long = melted(rows, "metric")
    keys = long.hall + "/" + long.machine + "/" + long.metric
    return long.assign(key=keys)[["timestamp", "key", "value"]]


def side_by_side(rows, separator):
    table = rows.drop(columns="duty").pivot(index="timestamp", columns=["hall", "machine"])
    table.columns = [separator.join([*unit, metric]) for metric, *unit in table.columns]
    return table.reset_index()


def on_change(rows):
    long = melted(rows, "metric").sort_values(["machine", "metric", "timestamp"])
    is_sent = long.metric.isin(SENSORS) | (long.value != long.value.shift())
    return long[is_sent].sort_values("timestamp", kind="stable")


def as_json(rows):
    return rows.assign(on=rows.on > 0).to_json(orient="records", lines=True).splitlines()


def as_influx(rows):
    return [
        f'unit,hall={r.hall},machine={r.machine} on="{r.on}",grade="{r.grade}",air={r.air},'
        f"power={r.power},heat={r.heat} {r.timestamp}000000000"
        for r in worded(rows).itertuples()
    ]


def advice_in(output):
    lines = [line.removeprefix("try: ") for line in output.splitlines() if line.startswith("try: ")]
    assert len(lines) <= 1
    return "".join(lines)


def invoke(*words):
    result = CliRunner().invoke(commands, list(map(str, words)))
    assert result.exit_code == 0, (result.output, result.exception)
    return result


@pytest.fixture
def advice(tmp_path, caplog):
    """Scans a table or some lines. Any advice must run, and leave nothing more to advise."""
    caplog.set_level("DEBUG", sample_module.log.name)  # A failing test then shows any fault.

    def scan(data, *flags):
        path = tmp_path / "readings"
        is_table = isinstance(data, pd.DataFrame)
        path.write_text(data.to_csv(index=False) if is_table else "\n".join(data), "utf-8")
        if found := advice_in(invoke("scan", path, *flags).stderr):
            assert not advice_in(invoke("scan", path, *flags, *shlex.split(found)).stderr)
        return found

    return scan


GERMAN = {"hall": "Halle", "machine": "Verdichter", "on": "Zustand", "grade": "Güte"}
PLANTS = {
    "plain": (lambda rows: rows, EXPERT),
    "german": (
        lambda rows: worded(rows, running="LÄUFT").rename(columns=GERMAN),
        "--when 'Zustand == LÄUFT' --mode 'Güte' --peers --by Halle --every 5m",
    ),
    "known word": (lambda rows: worded(rows, "idle", "Running"), EXPERT),
    "codes": (
        lambda rows: rows.assign(
            on=7 - 4 * rows.on, grade=rows.grade.map({"fine": 80, "coarse": 40, "extra": 120})
        ),
        f"--when 'on == 3' --mode grade {PEERS}",
    ),
    "two ways to run": (
        lambda rows: worded(rows, running=np.where(rows.duty == "Bo", "AUTO", "HAND")),
        f"--when 'on != STEHT' --mode grade {PEERS}",
    ),
    "speed alone": (
        lambda rows: rows.assign(rpm=rows.on * (2950 + rows.index % 97)).drop(columns="on"),
        f"--when 'rpm > 300' --mode grade {PEERS}",
    ),
    "one machine": (
        lambda rows: rows[rows.machine == "c0"].drop(columns=["hall", "machine"]),
        "--when on --mode grade",
    ),
    "one hall": (
        lambda rows: rows[rows.hall == "north"],
        "--when on --mode grade --peers --every 5m",
    ),
    "long": (
        lambda rows: melted(worded(rows), "Größe"),
        f"--when 'on == IN BETRIEB' --mode grade {PEERS}",
    ),
    "sent on change": (on_change, EXPERT),
    "names in parts": (
        by_key,
        "--when on --mode grade --peers --by part1 --every 5m"
        " --label-pattern '{part1}/{part2}/{metric}'",
    ),
    "side by side": (
        lambda rows: side_by_side(rows, "/"),
        "--when on --mode grade --peers --by part1 --every 5m"
        " --label-pattern '{part1}/{part2}/{metric}'",
    ),
    "side by side, in numbers": (
        lambda rows: side_by_side(rows.assign(grade=rows.grade.str.len()), "_"),
        "--when on --mode grade --peers --by part1 --every 5m"
        " --label-pattern '{part1}_{part2}_{metric}'",
    ),
    "side by side, in words": (
        lambda rows: side_by_side(worded(rows), "."),
        "--when 'on == IN BETRIEB' --mode grade --peers --by part1 --every 5m"
        " --label-pattern '{part1}.{part2}.{metric}'",
    ),
    "tags": (
        lambda rows: by_key(rows).rename(columns={"key": "tag"}),
        "--when on --mode grade --peers --by part1 --every 5m"
        " --label-pattern '{part1}/{part2}/{metric}'",
    ),
    "json": (as_json, EXPERT),
    "influx": (as_influx, f"--when 'on == IN BETRIEB' --mode grade {PEERS}"),
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(PLANTS)))
def test_scan_suggests_what_an_expert_would(advice, seed, name):
    reshape, expected = PLANTS[name]
    assert advice(reshape(compressors(seed))) == expected


def test_flags_that_were_given_are_not_suggested_again(advice):
    assert advice(compressors(), "--when", "on") == f"--mode grade {PEERS}"


def test_a_mode_that_was_taken_for_a_key_is_seen(advice):
    rows = compressors().rename(columns={"grade": "job"})
    assert advice(rows) == f"--when on --mode job {PEERS}"


def test_a_thinned_sample_gives_the_same_advice(advice, monkeypatch):
    monkeypatch.setattr(sample_module, "_MOST_OBSERVATIONS", 40_000)
    assert advice(compressors()) == advice(on_change(compressors())) == EXPERT


def wide(columns):
    table = pd.DataFrame(columns).add_prefix("x").round(3)
    return table.assign(timestamp=START + 15 * np.arange(ROWS))


def test_columns_are_peers_only_if_they_are_alike_and_move_together(advice):
    rng = np.random.default_rng(1)
    noise, common = rng.normal(50, 1, (ROWS, 8)), rng.normal(0, 0.5, (ROWS, 1))
    assert advice(wide(noise + common)) == "--peers --every 1m"
    assert not advice(wide((noise + common) * 3 ** np.arange(8)))
    assert not advice(wide(noise))
    assert not advice(wide(500 + np.cumsum(noise - 50, axis=0)))


def test_fields_that_explain_nothing_are_not_suggested(advice):
    rng, rows = np.random.default_rng(2), compressors()
    rows[SENSORS] = rng.normal(50, 1, (len(rows), len(SENSORS))).round(2)
    assert not advice(rows)


def test_a_fault_in_the_advice_costs_a_scan_nothing(advice, monkeypatch):
    monkeypatch.setattr(advice_module, "tabulate", None)
    assert not advice(compressors())


def test_the_sample_is_bounded_and_spans_all_the_time(monkeypatch):
    monkeypatch.setattr(sample_module, "_MOST_OBSERVATIONS", 1000)
    sample = sample_module.Sample()
    for times in np.split(np.arange(100_000) * 10**6, 50):
        sample.add(Observations([b"a"], np.zeros(len(times), int), times, np.ones(len(times))))
    kept = sample.columns()[1] / 10**6
    assert 400 < len(kept) <= 1000
    assert np.diff([0, *kept, 100_000]).max() < 1500


@pytest.mark.parametrize(
    ("encode", "expected"),
    [(as_json, EXPERT), (as_influx, PLANTS["influx"][1])],
    ids=["json", "influx"],
)
def test_inspect_looks_all_through_a_topic(brokers, monkeypatch, encode, expected):
    monkeypatch.setattr(topic_sample, "_STRETCHES", 8)
    monkeypatch.setattr(topic_sample, "_STRETCH_RECORDS", 2000)
    rows, topic = compressors(), unique("compressors")
    create_topic(brokers, topic, 2, {"retention.ms": "-1"})
    records = zip(rows.machine, encode(rows), [[]] * len(rows), strict=True)
    publish(brokers, topic, zip(rows.timestamp.tolist(), records, strict=True))

    output = invoke("inspect", "--brokers", brokers, "--topic", topic).stdout
    suggested = shlex.split(advice_in(output))
    assert suggested[: len(shlex.split(expected))] == shlex.split(expected)
    command = shlex.split(output.splitlines()[-1])
    scan = ["scan", "--brokers", brokers, "--topic", topic, *command[command.index("--format") :]]
    assert shlex.split(advice_in(invoke(*scan).stderr)) == suggested
    assert not advice_in(invoke(*scan, *suggested).stderr)
