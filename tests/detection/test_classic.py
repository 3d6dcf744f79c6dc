import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.detection.build import build_method
from floc_stream.detection.method import MONITORING, STEP, TRACE, WARMING_UP
from floc_stream.detection.settings import DetectorSettings
from floc_stream.kinds import JUMP, KINK

NEVER = 1e200
USUAL = {"warmup": 60, "jump_bins": 5, "kink_bins": 5, "jump_threshold": 3, "kink_threshold": 0.5}


def classic(**options):
    return build_method(DetectorSettings.parse({"method": "classic", **options}))


def steps_of(values, seconds=1):
    steps = np.zeros(len(values), STEP)
    steps["index"] = np.arange(len(values))
    steps["time"] = steps["index"] * seconds * 10**6
    steps["elapsed"][1:] = seconds * 10**6
    steps["value"] = values
    return steps


def run(values, seconds=1, **options):
    method, trace = classic(**options), np.zeros(len(values), TRACE)
    return method.advance(np.zeros(2, method.state_dtype), steps_of(values, seconds), trace), trace


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def direct(values, warmup, size, kind, sigma):
    """Algorithm 1's statistic from stored records."""
    index = np.arange(len(values))
    residuals = values - np.polyval(np.polyfit(index[:warmup], values[:warmup], 1), index)
    sigma = sigma or np.sqrt((residuals[:warmup] ** 2).sum() / (warmup - 2))
    for last in range(warmup, len(values)):
        length = 2 * size + (last - warmup) % size + 1
        weights = np.ones(length) if kind == "jump" else np.arange(1, length + 1)
        yield abs(weights @ residuals[last + 1 - length : last + 1] / (weights @ weights)) / sigma


@settings(derandomize=True, deadline=None, database=None)
@given(
    jump_bins=st.lists(st.integers(1, 12), max_size=3, unique=True),
    kink_bins=st.lists(st.integers(1, 12), min_size=1, max_size=3, unique=True),
    spare=st.integers(1, 40),
    slope=st.floats(-5, 5),
    sigma=st.none() | st.floats(0.1, 10),
    seed=st.integers(0, 1000),
)
def test_statistics_follow_the_formulas(jump_bins, kink_bins, spare, slope, sigma, seed):
    warmup = 3 * max(jump_bins + kink_bins) + spare
    values = noise(warmup + 50, seed) + slope * np.arange(warmup + 50) + 7
    method = classic(
        warmup=warmup,
        sigma=sigma,
        jump_bins=jump_bins,
        kink_bins=kink_bins,
        jump_threshold=NEVER if jump_bins else None,
        kink_threshold=NEVER,
    )
    states, trace = np.zeros(2, method.state_dtype), np.zeros(len(values), TRACE)
    method.advance(states, steps_of(values), trace)
    rules = [(size, "jump") for size in jump_bins] + [(size, "kink") for size in kink_bins]
    expected = np.array([list(direct(values, warmup, *rule, sigma)) for rule in rules])
    assert trace["evidence"][warmup:] * NEVER == pytest.approx(expected.max(axis=0), abs=1e-8)
    assert states["bins"]["peak"][0] == pytest.approx(expected.max(axis=1), abs=1e-8)


def test_a_large_offset_costs_no_precision():
    values = (noise(5000) * 0.01 + 1e9) - 1e9
    _, plain = run(values, **USUAL)
    _, offset = run(values + 1e9, **USUAL)
    assert offset["evidence"] == pytest.approx(plain["evidence"], abs=1e-12)


@pytest.mark.parametrize("level", [0, 0.1, -273.15, 1e9 + 0.1, 1e300])
@pytest.mark.parametrize("slope", [0, 0.1, -1 / 3, 1e-9])
def test_an_exact_line_alarms_only_when_it_changes(level, slope):
    values = level + slope * np.arange(200_000)
    values[-1] += 1 + abs(values[-1]) * 1e-3
    alarms, trace = run(values, **USUAL)
    assert alarms["index"].tolist() == [len(values) - 1]
    assert np.isfinite(trace["evidence"]).all()


@pytest.mark.parametrize("index", [0, 1, 30, 59, 60, 100])
@pytest.mark.parametrize("huge", [1.7e308, -1.7e308, 1e200])
def test_a_huge_value_does_not_blind_the_series(index, huge):
    values = noise(260)
    values[index] = huge
    values[240:] += 30
    alarms, trace = run(values, **USUAL)
    assert 240 <= alarms["index"][-1] < 245
    assert np.isfinite(alarms["statistic"]).all() and np.isfinite(trace["evidence"]).all()


def test_an_alarm_describes_the_line_and_starts_a_new_warmup():
    values = 0.01 * noise(200) + 5 + 2 * np.arange(200)
    values[80:] -= 10
    values[170:] += 10
    alarms, trace = run(values, seconds=4, **USUAL)
    assert alarms[["index", "type", "direction"]].tolist() == [(80, JUMP, -1), (170, JUMP, 1)]
    assert alarms["before_level"] == pytest.approx([165, 335], abs=0.05)
    assert alarms["before_slope"] == pytest.approx([0.5, 0.5], abs=1e-3)
    assert trace["phase"][80:142].tolist() == [MONITORING] + [WARMING_UP] * 60 + [MONITORING]


def test_a_jump_wins_a_tie_with_a_stronger_kink():
    values = np.append(noise(60), 1000)
    assert run(values, **USUAL)[0]["type"].tolist() == [JUMP]
    assert run(values, **USUAL | {"jump_threshold": NEVER})[0]["type"].tolist() == [KINK]


def test_a_known_line_serves_until_the_first_alarm():
    values = 0.1 * noise(300) + 3 + 0.5 * np.arange(300)
    values[100:] += 50
    alarms, trace = run(values, known_level=3, known_slope=0.5, **USUAL)
    assert alarms["index"].tolist() == [100]
    assert trace["expected"][60:101].tolist() == (3 + 0.5 * np.arange(60, 101)).tolist()
    assert trace["expected"][170] == pytest.approx(138, abs=0.2)


def test_batches_and_reloads_change_nothing():
    steps = steps_of(noise(3000) + 20 * (np.arange(3000) // 500))
    steps["slot"] = np.arange(3000) % 3
    method = classic(**USUAL)
    whole = method.advance(np.zeros(3, method.state_dtype), steps)
    states, parts = np.zeros(3, method.state_dtype), []
    for batch in np.array_split(steps, 431):
        parts += method.advance(states, batch)[["index", "statistic"]].tolist()
        states = np.frombuffer(states.tobytes(), method.state_dtype).copy()
    assert len(parts) >= 15
    assert parts == whole[["index", "statistic"]].tolist()


def test_status_follows_the_phase():
    method, steps = classic(**USUAL), steps_of(2 * noise(65))
    states = np.zeros(2, method.state_dtype)
    method.advance(states, steps[:10])
    early = method.status(states, 0)
    assert (early.phase, early.warmup_seen, early.noise) == ("warming_up", 10, None)
    method.advance(states, steps[10:])
    late = method.status(states, 0)
    assert late.noise == pytest.approx(2, rel=0.3)
    assert late.statistic < late.threshold
    assert method.phases(states).tolist() == [MONITORING, WARMING_UP]


def test_thresholds_are_no_part_of_the_shape():
    shape = classic(**USUAL).shape
    assert classic(**USUAL | {"jump_threshold": 9, "arl": 50}).shape == shape
    for change in ({"warmup": 61}, {"kink_bins": 4}, {"known_level": 0}):
        assert classic(**USUAL | change).shape != shape
