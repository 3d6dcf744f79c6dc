from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from floc_stream import Detector, detect, plot

VALUES = np.round(np.random.default_rng(0).normal(size=600) * 10) + np.repeat([0, 90], 300)
TIMES = pd.date_range("2026-03-28T20:00", periods=600, freq="min", tz="UTC")
SECONDS = [moment.timestamp() for moment in TIMES]


def test_a_series_gives_its_name_and_its_times():
    expected = detect(VALUES, SECONDS, key="pump")
    assert len(expected) == 1
    berlin, naive = TIMES.tz_convert("Europe/Berlin"), TIMES.tz_localize(None)
    for index in (TIMES, berlin, naive, naive.as_unit("s"), naive.to_period(), TIMES.astype("O")):
        assert detect(pd.Series(VALUES, index, name="pump")) == expected
    for index in (TIMES, berlin, berlin.tz_localize(None)):
        assert detect(pd.Series(VALUES, index, name="pump"), timezone="Europe/Berlin") == expected
    assert plot(pd.Series(VALUES, TIMES, name="pump")).events == expected
    assert detect(pd.Series(VALUES, name="other"), pd.Series(berlin), key="pump") == expected
    assert detect(pd.Series(VALUES, np.arange(600) * 7)) == detect(VALUES)


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "object", "double[pyarrow]"])
def test_na_is_a_missing_value(dtype):
    series, plain = pd.Series(VALUES).astype(dtype), VALUES.copy()
    series[5], plain[5] = pd.NA, np.nan
    detector = Detector()
    one_by_one = [event for value in series if (event := detector.update(value))]
    assert detect(series) == one_by_one == detect(plain) != detect(VALUES)


def test_what_is_not_a_series_of_numbers_is_named():
    with pytest.raises(ValueError, match="one series"):
        detect(pd.DataFrame({"a": VALUES, "b": VALUES}))
    with pytest.raises(ValueError, match="should be numbers"):
        detect(pd.Series(["a", "b"]))
    with pytest.raises(ValueError, match="timestamps"):
        detect(pd.Series([1, 2], pd.DatetimeIndex([TIMES[0], pd.NaT])))


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[1] / "docs" / "backtesting.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(manual.split("```python")[1].split("```")[0], {})
    assert '"name":"pump","partition":null,"records":600,"counts":{"jump":1}' in Path(
        "pump.html"
    ).read_text("utf-8")
