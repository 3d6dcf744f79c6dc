"""A restart with other detector settings."""

from tests.support.fleets import comparable, expected_events, fleet, records
from tests.support.runs import run_to_end


def test_thresholds_apply_at_once_and_other_bins_warm_up_again(new_app):
    app = new_app(partitions=1)
    # The jumps come too soon after a restart for a series that warms up again to see them.
    noise = fleet(series=1, length=300)["sensor-0"].tolist() * 4
    steps = {"small": 8, "large": 40}
    values = {
        key: [
            value + step * (index >= 420) + 40 * (index >= 820) for index, value in enumerate(noise)
        ]
        for key, step in steps.items()
    }
    app.produce(records(values, stop=400))
    run_to_end(app)

    app.produce(records(values, 400, 800))
    log = run_to_end(app, "--arl", 1e8, "--confidence", 0, "--min-jump", 20)
    assert "warm up again" not in log
    so_far = {key: series[:800] for key, series in values.items()}
    events = app.events()
    assert [event["key"] for event in events] == ["large"]
    assert comparable(events) == expected_events(so_far, arl=1e8, confidence=0, min_jump=20)
    assert events[0]["threshold"] > expected_events(so_far)[0]["threshold"]

    app.produce(records(values, 800, 850))
    worker = app.start("--jump-bins", "3,30", "--warmup", 200)
    app.drain()
    assert (
        f"the 2 series of {app.input} partition 0, those that it concerns warm up again"
        in worker.log
    )
    assert app.events() == events

    later = {
        key: [*series[:1150], *(v + 40 for v in series[1150:])] for key, series in values.items()
    }
    app.produce(records(later, 850))
    app.drain()
    assert {e["key"] for e in app.events() if e["onset_index"] == 1150} == set(values)
