"""Learnt layouts give what the general readers give, and usual records need only them."""

import random

import numpy as np
import pytest

from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.layouts import decoder as layouts
from floc_stream.formats.layouts.learning import Learner
from floc_stream.formats.records import Records, decode_blocking
from floc_stream.formats.settings import FormatSettings
from tests.support import fuzzing, shapes
from tests.support.registry import MockRegistry
from tests.support.shapes import SHAPES

START = 1_767_600_000


@pytest.fixture(scope="module")
def registry_url():
    with MockRegistry() as registry:
        shapes.register(registry)
        yield registry.url


def records_of(values):
    size = len(values)
    keys = [b"key-%d" % (row % 5) for row in range(size)]
    return Records("t", 0, np.arange(size), np.full(size, 5), keys, values, [()] * size)


@pytest.mark.parametrize("shape", SHAPES)
def test_both_paths_agree_on_whole_and_damaged_records(shape, registry_url):
    for seed in range(6):
        fuzzing.layouts(random.Random(seed), shape, registry_url)


@pytest.mark.parametrize("target", [fuzzing.line_protocol, fuzzing.batches, fuzzing.dates])
def test_the_other_parsers_agree_on_damaged_input(target):
    for seed in range(10):
        target(random.Random(seed))


@pytest.mark.parametrize("shape", SHAPES)
def test_usual_records_need_few_layouts_and_no_general_reader(shape, registry_url, monkeypatch):
    write, settings = SHAPES[shape]
    general, learnt = [], []
    decode_rows, layout = layouts.decode_rows, Learner.layout
    monkeypatch.setattr(layouts, "decode_rows", lambda *a: general.extend(a[1]) or decode_rows(*a))
    monkeypatch.setattr(Learner, "layout", lambda self: learnt.append(1) or layout(self))
    values = [write(f"s{n % 50}", START + n, n / 7 + 1) for n in range(500)]

    decoder = build_decoder(FormatSettings(**settings, registry_url=registry_url))
    found = decode_blocking(decoder, records_of(values)).observations

    assert found.values[:: len(found) // 500].tolist() == [n / 7 + 1 for n in range(500)]
    assert (general, len(learnt)) == ([], 50 if shape == "OTLP" else 1)


def test_both_paths_agree_on_a_time_with_any_one_byte_changed(monkeypatch):
    time = b"2024-02-29T13:58:47Z"
    times = [time[:at] + bytes([byte]) + time[at + 1 :] for at in range(20) for byte in range(256)]
    records = records_of([b'{"timestamp":"%b","value":1}' % each for each in [time, *times]])
    fast = build_decoder(FormatSettings()).decode(records)
    monkeypatch.setattr(layouts.LayoutDecoder, "_learn", lambda *_: None)
    general = build_decoder(FormatSettings()).decode(records)
    assert fast.rejected == general.rejected
    assert fast.observations.times.tolist() == general.observations.times.tolist()
    assert len(set(fast.observations.times.tolist())) > 70


def test_a_name_that_decides_what_is_read_is_not_just_copied():
    write = SHAPES["Home Assistant"][0]
    chosen = FormatSettings(format="home-assistant", value_field=("sensor.b", "device_class"))
    found = (
        build_decoder(chosen)
        .decode(records_of([write(name, START, 0) for name in "ab"]))
        .observations
    )
    assert [found.keys[n] for n in found.series] == [
        b"sensor.a/device_class",
        b"sensor.b",
        b"sensor.b/device_class",
    ]


def test_layouts_that_never_repeat_cost_a_bounded_share(monkeypatch):
    reads, read = [], Learner._read
    monkeypatch.setattr(Learner, "_read", lambda *a: reads.append(1) or read(*a))
    decoder = build_decoder(FormatSettings())
    for batch in range(10):
        values = [b'{"value": 1, "n%d": 2}' % (1000 * batch + n) for n in range(1000)]
        assert len(decoder.decode(records_of(values)).observations) == 1000
    assert 0 < len(reads) < 100


def test_many_layouts_that_do_repeat_are_all_learnt(monkeypatch):
    general, decode_rows = [], layouts.decode_rows
    monkeypatch.setattr(layouts, "decode_rows", lambda *a: general.append(a[1]) or decode_rows(*a))
    decoder = build_decoder(FormatSettings())
    values = [b'{"value": 1, "n%d": 2}' % n for n in range(300)]
    for _ in range(10):
        decoder.decode(records_of(values))
    assert 0 < len(general) < 6


def test_a_bug_in_the_learner_is_logged_once_and_loses_nothing(monkeypatch, caplog):
    monkeypatch.setattr(Learner, "_outputs", lambda *_: [][0])
    decoded = build_decoder(FormatSettings()).decode(records_of([b'{"value": 1}'] * 50))
    assert len(decoded.observations) == 50
    assert [record.exc_info[0] for record in caplog.records] == [IndexError]


def test_long_names_and_many_values_outgrow_the_first_guess_at_room():
    fields = {f"field-{n}-" + "x" * 200: n + 0.5 for n in range(40)}
    values = [
        shapes._json({"name": "m", "fields": fields, "tags": {"h": f"h{n}"}}) for n in range(300)
    ]
    found = build_decoder(FormatSettings(format="telegraf")).decode(records_of(values)).observations
    assert len({found.keys[n] for n in found.series}) == len(found) == 12_000
