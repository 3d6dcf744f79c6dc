"""The compiled method and each of its parts, against the plain version in naive.py."""

import numpy as np
import pytest

from floc_stream import detect
from floc_stream.detection import bins
from floc_stream.detection.adaptive import history, judge, kernel, tuned
from floc_stream.detection.adaptive.checks.floc import fit, scales
from floc_stream.detection.adaptive.forecast import line
from floc_stream.detection.adaptive.forecast.predict import forecast_for
from floc_stream.detection.adaptive.forecast.reading import reading_of
from floc_stream.detection.adaptive.method import Adaptive, scale_rules
from floc_stream.detection.adaptive.state import PARAMETERS, SCALE, SCALE_RULE, SERIES, WATCHING
from floc_stream.detection.followed import Following
from floc_stream.detection.method import STEP
from floc_stream.detection.settings import DetectorSettings
from floc_stream.kinds import JUMP, KINK
from tests.detection import naive

RANDOM = np.random.default_rng


class Plain:
    """A record or an array as compiled code sees it: fields as attributes, and wide numbers."""

    def __init__(self, held):
        vars(self)["_held"] = held

    def __getitem__(self, key):
        found = self._held[key]
        return Plain(found) if isinstance(found, np.ndarray | np.void) else found.item()

    def __setitem__(self, key, value):
        self._held[key] = value._held if isinstance(value, Plain) else value

    def __len__(self):
        return len(self._held)

    __getattr__, __setattr__ = __getitem__, __setitem__


def row(dtype, **fields):
    made = Plain(np.zeros(1, dtype)[0])
    for name, value in fields.items():
        made[name] = value
    return made


AFTER = np.maximum(np.arange(-399, 201), 0)
SHAPES = {
    "nothing": 0 * AFTER,
    "a large jump": -30.0 * (AFTER > 0),
    "a small jump": 3.0 * (AFTER > 0),
    "a jump that is undone": 10.0 * ((AFTER > 0) & (AFTER <= 100)),
    "a kink": 0.4 * AFTER,
    "a jump on a trend": 6.0 * (AFTER > 0) - 0.5 * np.arange(600),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_whole_path_finds_what_the_plain_version_does(shape):
    values = SHAPES[shape] + RANDOM(1).normal(size=600)
    events, plain = detect(values), naive.changes(values)
    assert [(e.type, e.direction) for e in events] == [change[:2] for change in plain]
    assert bool(plain) == (shape != "nothing")
    for event, change in zip(events, plain, strict=True):
        assert event.onset_index == pytest.approx(change.onset, abs=2)
        assert event.ends or event.score == pytest.approx(change.score, abs=10)


ROWS, RECORDS_A_DAY = np.arange(1500), 96
BACKGROUNDS = {
    "wandering": lambda random: np.convolve(random.normal(size=1599), 0.95 ** ROWS[:100], "valid"),
    "bursty": lambda random: 25.0 * np.isin(ROWS // 3, random.integers(10, 24, 60).cumsum()),
    "daily": lambda random: 30 * np.sin(ROWS * 2 * np.pi / RECORDS_A_DAY),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_the_plain_version_agrees_on_series_that_are_more_than_noise(background):
    """Neither takes the background for a change, and both score one alike against it."""
    random = RANDOM(4)
    values = BACKGROUNDS[background](random) + random.normal(size=len(ROWS))
    values -= {"wandering": 40, "bursty": 12, "daily": 8}[background] * (ROWS >= 1400)
    events = [e for e in detect(values, ROWS * 86400 / RECORDS_A_DAY) if e.decided_index >= 600]
    events = [event for event in events if not event.ends]  # The plain version follows nothing.
    plain = naive.changes(values, 600, RECORDS_A_DAY if background == "daily" else None)
    assert [(e.type, e.direction) for e in events] == [change[:2] for change in plain]
    ((event,), (change,)) = events, plain
    assert (event.onset_index, change.onset) == pytest.approx((1400, 1400), abs=2)
    assert event.score == pytest.approx(change.score, abs=10)


def test_a_counter_is_read_as_its_rate():
    gaps = np.where(np.arange(300) % 50 == 49, 0.005, RANDOM(0).uniform(8, 12, 300))
    seconds, counts = gaps.cumsum(), RANDOM(1).poisson(200, 300).cumsum() % 20_000
    counter = row(SERIES).counter
    steps = [row(STEP, elapsed=gap * 1e6, value=n) for gap, n in zip(gaps, counts, strict=True)]
    found = [reading_of(counter, step, True) for step in steps]
    np.testing.assert_allclose(found, naive.rates(counts, seconds), rtol=1e-5)
    assert 7 < np.isnan(found).sum() < 12


def test_the_line_that_is_learnt_predicts_as_least_squares_does():
    times = RANDOM(0).integers(1, 10**6, 200).cumsum()
    values, series = 3e-6 * times + RANDOM(1).normal(size=200), row(SERIES)
    core = series.core
    for time, value in zip(times, values, strict=True):
        line.add(core.line, float(time), value, 1.0, 1e4)
    core.clock, core.noise.sigma, core.mode = times[-1] + 10**7, 1.0, WATCHING
    level, slope, leverage = naive.line_at(times, values, core.clock)
    forecast = forecast_for(series, 0.0, 0.0)
    assert (-forecast.error, core.line.slope) == pytest.approx((level, slope))
    assert forecast.leverage_factor == pytest.approx(np.sqrt(1 + leverage))


@pytest.mark.parametrize("size", [1, 6, 18])
def test_the_bins_give_the_papers_statistics(size):
    errors, scale = RANDOM(size).normal(size=100), row(SCALE)
    for count, error in enumerate(errors, 1):
        bins.push(scale, size, error)
        rules = (row(SCALE_RULE, size=size, **{kind: 1}) for kind in ("jumps", "kinks"))
        expected = np.square(naive.bin_statistics(errors[:count], size))
        assert [scales.floc_square(scale, r) for r in rules] == pytest.approx(expected, abs=1e-4)


def history_of(values):
    core, parameters = row(SERIES).core, row(PARAMETERS, stretch=3)
    for time, value in enumerate(values):
        history.push(core.history, time, value, 0.0, 0.0, parameters)
    core.clock, core.noise.sigma = len(values) - 1, 1.0
    return core, parameters


@pytest.mark.parametrize("phi", [0, 0.6])
def test_the_fit_is_generalised_least_squares(phi):
    times = np.arange(history.SINGLES)
    values = 0.3 * RANDOM(2).normal(size=len(times)) + 9 * (times >= 7)
    core, parameters = history_of(values)
    found = fit.compare(core, fit.Search(1, 0, 0, phi), parameters).jump

    covariance = phi ** abs(times - times[:, None])
    design = np.c_[np.ones(len(times)), times, times >= 7]
    precision = design.T @ np.linalg.solve(covariance, design)
    _, slope, size = np.linalg.solve(precision, design.T @ np.linalg.solve(covariance, values))
    assert (found.age, found.size, found.before_slope) == pytest.approx((5, size, slope))
    assert found.strength == pytest.approx(size / np.sqrt(np.linalg.inv(precision)[2, 2]))


@pytest.mark.parametrize("shape", ["a small jump", "a kink"])
def test_the_fit_on_widening_cells_agrees_with_one_on_every_record(shape):
    values = (SHAPES[shape] + RANDOM(3).normal(size=600))[:425]
    core, parameters = history_of(values)
    found = fit.compare(core, fit.Search(1, 0, 0, 0.0), parameters)
    kind, onset, probability = naive.step_or_ramp(values, 1.0)
    own = found.jump_probability if kind == "jump" else 1 - found.jump_probability
    assert own == pytest.approx(probability, abs=0.02)
    assert len(values) - getattr(found, kind).age == pytest.approx(onset, abs=2)


def taught(sizes, noise):
    memories, policy = Plain(np.zeros(2, judge.MEMORY)), judge.for_single_records()
    for count, size in enumerate(sizes, 1):
        judge.observe(memories, size, noise)
        if count % 27 == 0:
            judge.learn(memories, size, noise, 27, count, 60.0, policy)
    return memories


def test_the_memory_learns_a_high_quantile_in_each_direction():
    sizes = RANDOM(0).normal(size=30_000)
    sizes[sizes > 0] *= 2
    memories = taught(sizes, 2.0)
    expected = [np.quantile(way * sizes, 1 - tuned.SINGLE_TAIL) for way in (-1, 1)]
    assert [2 + memory.excess for memory in memories] == pytest.approx(expected, rel=0.12)


def test_rare_faults_become_precedents_and_move_no_quantile():
    sizes = RANDOM(0).normal(size=30_000)
    for start, height in zip(range(12_000, 30_000, 4500), (50, 80, 20, 60), strict=True):
        sizes[start : start + 10] = height
    memory = taught(sizes, 3.5)[judge.RISES]
    assert memory.excess < 0.1
    assert list(map(judge.size_of, memory.precedents)) == pytest.approx([80, 60, 50], rel=0.01)


@pytest.mark.parametrize("habit", [0, 0.6, 2])
@pytest.mark.parametrize("precedents", [[9], [40, 12, 3], [500, 400, 300]])
@pytest.mark.parametrize("policy", [judge.for_bins(6), judge.for_single_records()])
def test_the_discount_is_the_formulas(policy, precedents, habit):
    memory = row(judge.MEMORY, habit=habit)
    for rank, size in enumerate(precedents):
        memory.precedents[rank] = round(judge.CODE_OF_ONE + judge.CODES_AN_OCTAVE * np.log2(size))
    expected = naive.discounted(30, 2, precedents, habit, policy.most_discount, policy.records == 1)
    assert judge.ratio_of(memory, 30, 2, policy) == pytest.approx(expected, rel=0.01)


def test_the_parts_together_give_the_same_alarms_compiled_and_as_plain_python(monkeypatch):
    index = np.arange(1200)
    steps = np.zeros(len(index), STEP)
    steps["index"], steps["time"], steps["elapsed"] = index, index * 18 * 10**8, 18 * 10**8
    steps["value"] = 9 * np.sin(index * np.pi / 24) + RANDOM(0).normal(size=len(index))
    steps["value"] += 12 * (index >= 600) + 0.5 * np.maximum(index - 1100, 0)
    steps["value"][1000] += 60
    method = Adaptive(DetectorSettings(kinds="all"))
    compiled = method.advance(np.zeros(2, method.state_dtype), steps)

    def plain(parameters, rules, states, following, *rest, advance=kernel.advance.py_func):
        states = kernel.States(*map(Plain, states))
        following = Following(*map(Plain, following))
        return advance(
            Plain(parameters), Plain(rules), states, following, *map(Plain, rest[:-1]), rest[-1]
        )

    monkeypatch.setattr(kernel, "advance", plain)
    interpreted = method.advance(np.zeros(2, method.state_dtype), steps)
    assert {JUMP, KINK} < set(compiled["type"].tolist())
    assert interpreted["step"].tolist() == compiled["step"].tolist()
    np.testing.assert_allclose(interpreted["size"], compiled["size"], rtol=1e-3)


def test_an_old_scale_is_still_measured_at_every_fourth_block():
    blocks = scale_rules((1, 2, 3, 4, 5, 7, 40), ())["block"]
    assert [scales._BINS_CYCLE % (4 * block) for block in blocks] == [0] * len(blocks)
