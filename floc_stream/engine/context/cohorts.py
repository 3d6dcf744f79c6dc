"""Which series belong together: a unit's, a group of peers, and the cohort that holds both.

A *cohort* is the series whose results can depend on each other. With peers, those are all that
share the `--by` labels, and otherwise a unit's. One pipeline must see a whole cohort, in time
order, and its states are saved together.
"""

from floc_stream.engine.context.settings import Peering
from floc_stream.engine.naming import GROUP_HEAD, series_key
from floc_stream.engine.series import Series


def is_field(series: Series, field: str) -> bool:
    """Whether a series is what `--when`, `--mode` or `--given` call `field`.

    >>> is_field(Series(b"pump,id=7/rpm", "pump/rpm", {"id": "7"}), "rpm")
    True
    """
    return series.metric == field or series.metric.endswith(f"/{field}")


def cohort_of(series: Series, peering: Peering | None) -> bytes:
    """The name of a series' cohort."""
    if peering is None:
        return unit_of(series)
    return series_key("", {name: series.labels.get(name, "") for name in peering.by})


def unit_of(series: Series) -> bytes:
    return series_key("", dict(series.unit))


def group_of(series: Series, peering: Peering) -> bytes:
    """The name of the series that stands for a series' group, such as `peers(flow),line=l2`.

    Series that have no unit, as the columns of a wide file, are all one group.
    """
    labels = {name: series.labels.get(name, "") for name in peering.by}
    return series_key(f"{GROUP_HEAD}{series.metric if series.unit else 'all'})", labels)
