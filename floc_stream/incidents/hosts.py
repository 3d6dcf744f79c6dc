"""A series' host: the narrowest group of series that come from the same source as it does."""

import re

from floc_stream.engine.series import Label
from floc_stream.incidents.catalog import SeriesCatalog
from floc_stream.incidents.labels import FLAT_NAME, is_own

# Each source has many metrics and each metric many sources, so counts cannot tell which of the two
# a label is. Its name can.
_SOURCE = re.compile(r"(.*[._-])?(host|instance|machine|node|pod|server)([._-]?(id|name))?", re.I)
_METRIC = re.compile(
    r"__name__|(field|kpi|measure|measurement|metric|parameter|quantity|signal|variable)"
    r"([._-]?(id|name))?|code|cpu|le|method|mode|quantile|state|status|type|unit",
    re.I,
)
# A group of more series than this is a fleet, unless its label's name says that it is one source.
_LARGEST_HOST = 200


def host_of(labels: tuple[Label, ...], catalog: SeriesCatalog) -> tuple[Label, ...]:
    """The labels that the host's series share; none if the series stands alone."""
    return next((each for each in sources_of(labels, catalog) if catalog.count(each) > 1), ())


def sources_of(labels: tuple[Label, ...], catalog: SeriesCatalog) -> list[tuple[Label, ...]]:
    """The sets of labels that may name where a series comes from.

    Labels with a name such as `host` come first, and otherwise the narrowest does.
    """
    if FLAT_NAME in labels:
        return [(FLAT_NAME,)]
    if not any(map(is_own, labels)):  # The parts of a name, of which the last is the metric.
        return [labels[:length] for length in range(len(labels) - 1, 0, -1)]
    ranked = sorted(
        (not _SOURCE.fullmatch(label[0]), catalog.count([label]), label)
        for label in labels
        if not _METRIC.fullmatch(label[0])
    )
    return [(label,) for *_, label in ranked]


def single_host_of(labels: tuple[Label, ...], catalog: SeriesCatalog) -> tuple[Label, ...]:
    """The host, if any two of its series that move together can be taken to have one cause."""
    host = host_of(labels, catalog)
    if host and (_SOURCE.fullmatch(host[0][0]) or catalog.count(host) <= _LARGEST_HOST):
        return host
    return ()
