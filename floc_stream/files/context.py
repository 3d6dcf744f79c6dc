"""Checks that files or a query hold the fields and the labels that the context's flags name."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from floc_stream.engine.context.cohorts import is_field
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.values import quoted


def with_context_checked(
    batches: Iterable[Observations], settings: FieldSettings, remarks: Remarks
) -> Iterator[Observations]:
    """Passes the batches on. Only their end shows a field to be missing, as any row may be its."""
    fields, labels = list(settings.context.required), list(settings.context.by)
    naming, seen = settings.naming, set[bytes]()
    metrics, known_labels = set[str](), set[str]()
    for batch in batches:
        for key in set(batch.keys) - seen if fields or labels else ():
            seen.add(key)
            series = naming.series(key)
            fields = [field for field in fields if not is_field(series, field)]
            labels = [label for label in labels if label not in series.labels]
            metrics.add(series.metric.rpartition("/")[2])
            known_labels.update(series.labels)
        yield batch
    if seen and fields:
        hint = _nearest(fields[0], metrics | remarks.columns)
        raise InputError(
            f"no column or metric is called {quoted(fields[0])} (--when, --mode, --given)"
            + (hint or "; if it is part of a name, mark it as {metric} in --label-pattern")
        )
    if seen and labels:
        hint = _nearest(labels[0], known_labels | remarks.columns)
        raise InputError(
            f"no series has the label {quoted(labels[0])} (--by)"
            + (hint or "; --key-field and --label-pattern give labels")
        )


def _nearest(name: str, names: set[str]) -> str:
    others = {each.casefold(): each for each in sorted(names - {name})}
    found = get_close_matches(name.casefold(), others, 1)
    return "".join(f"; is it {quoted(others[each])}?" for each in found)
