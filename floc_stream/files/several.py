"""Several files as one input. A series goes on from file to file, unless they cover the same time.

Files whose paths differ only in a date or a part's number are one group, such as a Parquet folder.
Where two groups hold a series over the same time, each group's name is prefixed to its series'
names. A group whose files disagree (see disagreement.py) is split, by adding to its name as little
of their paths as resolves the disagreement.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import PurePath
from typing import IO

import numpy as np

from floc_stream.engine.interleave import joined
from floc_stream.engine.naming import PLAIN_NAMING
from floc_stream.engine.observations import Observations
from floc_stream.files.disagreement import disagree
from floc_stream.files.source import Spool
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.values import to_key

_DATE = r"(?<!\d)(?:19|20)\d\d(?:[-_./]?[01]\d(?:[-_./T ]?\d\d)*)?(?!\d)"
_TIME_FOLDER = r"(?:year|month|day|hour|date|dt|ds|week|partition)=[^/]*"
_PART = r"(?:part|data|chunk)[-_.]?\d[^/]*$|[0-9a-f-]{32,}[^/]*$"
_DATE_OR_PART = re.compile(rf"(?i)(?<![^/])(?:{_TIME_FOLDER}|{_PART})|[-_. ]?{_DATE}")
_SUFFIXES = re.compile(r"(?i)(\.[a-z][a-z0-9]{1,6})+(?=/|$)")
_ROWS = 200_000

Span = tuple[int, int]


@dataclass
class _File:
    groups: list[str]
    """The groups that the file may belong to, from the widest to one that holds it alone."""
    group: str = ""
    offsets: list[int] = field(default_factory=list)
    """Where each of its batches starts in the spool."""
    spans: dict[bytes, Span] = field(default_factory=dict)
    """Each series' first and last time."""


class FileCombiner:
    """Collects the files' observations, decides which are one series, and yields them in order."""

    def __init__(self, names: list[str], spool: IO[bytes], keeps_repeats: bool) -> None:
        """Observations wait in `spool` until every file has been seen.

        With `keeps_repeats`, no row is dropped as a duplicate. That is for rollups that need no
        series names, where two real records, such as two purchases, may well look alike.
        """
        self._spool, self._keeps_repeats = Spool[Observations](spool), keeps_repeats
        folders = [str(PurePath(os.path.abspath(name)).parent) for name in names]  # noqa: PTH100
        self._root = os.path.commonpath(folders)
        self._files: list[_File] = []

    def add(self, name: str, batches: Iterator[Observations], has_times: bool) -> None:
        file = _File(_groups(PurePath(os.path.relpath(name, self._root)).as_posix(), has_times))
        for batch in batches:
            file.offsets.append(self._spool.put(batch))
            _widen(file.spans, _spans(batch))
        file.group = file.groups[0]
        self._files += [file] * bool(file.spans)

    def observations(self, report: Callable[[str], None]) -> Iterator[Observations]:
        files = sorted(self._files, key=lambda file: min(file.spans.values()))
        are_prefixed = _groups_collide(files) or self._disagree(files)
        for group in _by_group(files) if are_prefixed else ():
            self._split(group)
        if are_prefixed:
            report("the files cover the same times, so each series is named after its file")
        batches = (
            self._load(file, offset, are_prefixed) for file in files for offset in file.offsets
        )
        if self._keeps_repeats or _follow_each_other(files, are_prefixed):
            yield from batches
            return
        report(
            "files whose times overlap were taken as parts of the same series, so their rows were"
            " sorted, and repeated ones dropped"
        )
        whole = _sorted_without_repeats(joined(batches))
        for start in range(0, len(whole), _ROWS):
            yield whole[start : start + _ROWS].without_unused_keys()

    def _split(self, files: list[_File]) -> None:
        """Gives the files of one group the first of their `groups` under which they agree."""
        for choice in range(max(len(file.groups) for file in files)):
            for file in files:
                file.group = file.groups[min(choice, len(file.groups) - 1)]
            if not any(map(self._disagree, _by_group(files))):
                return

    def _disagree(self, files: list[_File]) -> bool:
        if self._keeps_repeats or _follow_each_other(files, are_prefixed=False):
            return False
        loaded = [
            (number, self._load(file, offset, is_prefixed=False))
            for number, file in enumerate(files)
            for offset in file.offsets
        ]
        owners = np.concatenate([np.full(len(batch), number) for number, batch in loaded])
        return disagree(joined(batch for _, batch in loaded), owners)

    def _load(self, file: _File, offset: int, is_prefixed: bool) -> Observations:
        batch = self._spool.get(offset)
        if not (is_prefixed and file.group):
            return batch
        group, plain = to_key(file.group), DEFAULT_VALUE_FIELD.encode()
        folders = dict(part.split("=", 1) for part in file.group.split("/") if "=" in part)
        labels = folders or {"file": file.group}
        keys: list[bytes] = [
            PLAIN_NAMING.own(key).renamed(group if key == plain else group + b"/" + key, labels)
            for key in batch.keys
        ]
        return replace(batch, keys=keys)


def _groups(relative: str, has_times: bool) -> list[str]:
    """A file's candidate group names, from the widest to the narrowest.

    They are its path without any date or part number; the path with each one of those in turn; the
    path with all of them; and the path with its suffixes too.
    """
    path = _SUFFIXES.sub("", relative)
    starts = [found.start() for found in _DATE_OR_PART.finditer(path)] if has_times else []

    def keeping(kept: int | None) -> str:
        return _DATE_OR_PART.sub(lambda found: found[0] * (found.start() == kept), path)

    def tidy(choice: str) -> str:
        return "/".join(filter(None, (part.strip("-_. ") for part in choice.split("/"))))

    widest = [keeping(kept) for kept in (None, *starts)] if starts else [path]
    return [*map(tidy, widest), path, relative]


def _by_group(files: list[_File]) -> list[list[_File]]:
    groups = defaultdict(list)
    for file in files:
        groups[file.group].append(file)
    return list(groups.values())


def _spans(batch: Observations) -> dict[bytes, Span]:
    limits = np.iinfo(np.int64)
    firsts, lasts = (np.full(len(batch.keys), start) for start in (limits.max, limits.min))
    np.minimum.at(firsts, batch.series, batch.times)
    np.maximum.at(lasts, batch.series, batch.times)
    found = zip(batch.keys, firsts.tolist(), lasts.tolist(), strict=True)
    return {key: (first, last) for key, first, last in found if first <= last}


def _widen(spans: dict[bytes, Span], more: dict[bytes, Span]) -> None:
    for key, (first, last) in more.items():
        known = spans.get(key, (first, last))
        spans[key] = min(first, known[0]), max(last, known[1])


def _groups_collide(files: list[_File]) -> bool:
    """True if different groups use one name for what must be different series."""
    groups: dict[str, dict[bytes, Span]] = defaultdict(dict)
    for file in files:
        _widen(groups[file.group], file.spans)
    # A Hive-style folder, such as site=a, stands for a key column.
    if len(groups) > 1 and any("=" in group for group in groups):
        return True
    spans = defaultdict(list)
    for group_spans in groups.values():
        for key, span in group_spans.items():
            spans[key].append(span)
    # Successive exports of one series often overlap a little, so an overlap counts only if it
    # covers more than half of the shorter span.
    return any(
        2 * (min(a[1], b[1]) - b[0]) > min(a[1] - a[0], b[1] - b[0])
        for each in spans.values()
        for a, b in pairwise(sorted(each))
    )


def _follow_each_other(files: list[_File], are_prefixed: bool) -> bool:
    """True if each series' rows in one file all come after its rows in the files before it."""
    latest: dict[tuple[str, bytes], int] = {}
    for file in files:
        for key, (first, last) in file.spans.items():
            series = file.group * are_prefixed, key
            if series in latest and first <= latest[series]:
                return False
            latest[series] = last
    return True


def _sorted_without_repeats(whole: Observations) -> Observations:
    whole = whole[np.lexsort((whole.series, whole.times))]
    columns = whole.times, whole.series, whole.values
    return whole[np.append(True, np.any([each[1:] != each[:-1] for each in columns], axis=0))]
