"""Each stage alone, run as plain Python, against the plain version in naive.py."""

import numpy as np
import pytest

from floc_stream.detection.adaptive import kernel, line, scales
from floc_stream.detection.adaptive.ladder import habits, rung
from floc_stream.detection.adaptive.ladder import steps as ladders
from floc_stream.detection.adaptive.ladder.bars import Scrutiny
from floc_stream.detection.adaptive.ladder.shape import shape_of
from floc_stream.detection.adaptive.method import Adaptive
from floc_stream.detection.adaptive.stages import decide, predict, prepare
from floc_stream.detection.adaptive.state import PARAMETERS, SCALE, SCALE_RULE, SERIES
from floc_stream.detection.method import (
    ALARM,
    NOT_FAR_YET,
    OTHER_DIRECTION,
    STEP,
    TOO_SMALL,
    TYPE_OFF,
    WANTED,
)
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
        self._held[key] = value

    def __len__(self):
        return len(self._held)

    __getattr__, __setattr__ = __getitem__, __setitem__


def row(dtype, **fields):
    made = Plain(np.zeros(1, dtype)[0])
    for name, value in fields.items():
        made[name] = value
    return made


def test_prepare_gives_a_counters_rate():
    gaps = np.where(np.arange(300) % 50 == 49, 0.005, RANDOM(0).uniform(8, 12, 300))
    seconds, counts = gaps.cumsum(), RANDOM(1).poisson(200, 300).cumsum() % 20_000
    counter = row(SERIES).counter
    steps = [row(STEP, elapsed=gap * 1e6, value=n) for gap, n in zip(gaps, counts, strict=True)]
    found = [prepare.reading_of(counter, step, True) for step in steps]
    np.testing.assert_allclose(found, naive.rates(counts, seconds), rtol=1e-5)
    assert 7 < np.isnan(found).sum() < 12


def test_the_line_that_is_learnt_predicts_as_least_squares_does():
    times = RANDOM(0).integers(1, 10**6, 200).cumsum()
    values, core = 3e-6 * times + RANDOM(1).normal(size=200), row(SERIES).core
    for time, value in zip(times, values, strict=True):
        line.add(core.line, float(time), value, 1.0, 1e4)
    core.clock, core.noise.sigma = times[-1] + 10**7, 1.0
    level, slope, leverage = naive.line_at(times, values, core.clock)
    forecast = predict.forecast(core, 0.0, 0.0)
    assert (forecast.expected, core.line.slope) == pytest.approx((level, slope))
    assert forecast.doubt == pytest.approx(np.sqrt(1 + leverage))


@pytest.mark.parametrize("size", [1, 6, 18])
def test_the_bins_give_the_papers_statistics(size):
    errors = 0.5 * RANDOM(size).normal(size=100)
    for kind, rule in enumerate([(size, 1, 0), (size, 0, 1)]):
        bins = Plain(np.zeros(1, SCALE))
        rules = Plain(np.array([rule], SCALE_RULE))
        found = [scales.largest_square(bins, rules, error) for error in errors]
        expected = [naive.bin_statistics(errors[:n], size)[kind] ** 2 for n in range(1, 101)]
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_ladder_holds_medians_and_then_means():
    values, ladder = RANDOM(0).exponential(size=3 * 729), row(SERIES).ladder
    scrutiny, parameters = Scrutiny(1.0, 0.0, 0.0, True, 1.0, 0.0), row(PARAMETERS, spreads=99)
    for value in values:  # At one time, so that no slope is taken out.
        ladders.climb(ladder, 0.0, value, scrutiny, parameters)
    for own, bins in zip(ladder.rungs, naive.ladder_bins(values), strict=True):
        np.testing.assert_allclose(np.array(list(own.values)) + ladder.origin, bins[-3:], atol=1e-4)


@pytest.mark.parametrize("episodes", [[], [9], [9, 8], [1, 9, 8, 2], [7, 9, 8, 1]])
def test_it_takes_three_episodes_to_make_a_habit(episodes):
    own = row(rung.RUNG, spread=0.1)
    for size in episodes:
        for departure in (size / 2, size, 0.0):
            habits.follow_episode(own, departure)
    assert habits.precedent_of(own) == pytest.approx(naive.precedent(episodes))


@pytest.mark.parametrize(("last_bins", "kind"), [([4, 4, 4, 4], JUMP), ([1, 3, 5, 7], KINK)])
def test_a_rung_tells_a_step_from_a_ramp(last_bins, kind):
    own = row(rung.RUNG)
    for time, value in enumerate([0] * 20 + last_bins):
        own.paused = time > 21
        rung.push(own, float(time), float(value), 0.1, 3)
    shape = shape_of(own, 0.1, 0.0, np.inf, 1.0)
    assert (shape.kind, shape.size) == (kind, pytest.approx(4 if kind == JUMP else 2, rel=0.2))


@pytest.mark.parametrize(
    ("kind", "given", "verdict"),
    [
        (JUMP, {"min_jump": 1, "min_change": 0.01, "direction": 1}, WANTED),
        (JUMP, {"jumps": False}, TYPE_OFF),
        (JUMP, {"direction": -1}, OTHER_DIRECTION),
        (JUMP, {"min_jump": 3}, TOO_SMALL),
        (JUMP, {"min_change": 0.05}, TOO_SMALL),
        (KINK, {"min_change": 0.5}, NOT_FAR_YET),
    ],
)
def test_decide_names_the_setting_that_withholds_a_change(kind, given, verdict):
    alarm = row(ALARM, type=kind, size=2, direction=1, before_level=60)
    parameters = row(PARAMETERS, **{"jumps": True, "kinks": True} | given)
    assert decide.filtered(row(SERIES), alarm, 40.0, parameters, row(STEP, time=10**7)) == verdict


def test_the_stages_together_give_the_same_alarms_compiled_and_as_plain_python(monkeypatch):
    index = np.arange(1200)
    steps = np.zeros(len(index), STEP)
    steps["index"], steps["time"], steps["elapsed"] = index, index * 18 * 10**8, 18 * 10**8
    steps["value"] = 9 * np.sin(index * np.pi / 24) + RANDOM(0).normal(size=len(index))
    steps["value"] += 12 * (index >= 600) + 0.5 * np.maximum(index - 1100, 0)
    steps["value"][1000] += 60
    method = Adaptive(DetectorSettings(kinds="all"))
    compiled = method.advance(np.zeros(2, method.state_dtype), steps)

    def plain(parameters, rules, states, *rest, advance=kernel.advance.py_func):
        states = kernel.States(*map(Plain, states))
        return advance(Plain(parameters), Plain(rules), states, *map(Plain, rest[:-1]), rest[-1])

    monkeypatch.setattr(kernel, "advance", plain)
    interpreted = method.advance(np.zeros(2, method.state_dtype), steps)
    assert {JUMP, KINK} < set(compiled["type"].tolist())
    assert interpreted["step"].tolist() == compiled["step"].tolist()
    np.testing.assert_allclose(interpreted["size"], compiled["size"], rtol=1e-3)


def test_a_ramp_does_not_raise_its_own_bar():
    own, values = row(rung.RUNG), RANDOM(0).normal(size=112)
    values[100:] += 1.5 * np.arange(1, 13)
    for time, value in enumerate(values):
        rung.push(own, time, value, 0.0, False)
    assert rung.departure(own) > 5 * own.spread
