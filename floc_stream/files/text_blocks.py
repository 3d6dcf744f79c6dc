"""A text file in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import io
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, filterfalse, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from floc_stream.errors import InputError
from floc_stream.files.limits import MAX_JSON_BYTES, MAX_LINE_BYTES
from floc_stream.files.remarks import Remarks
from floc_stream.files.source import Pass, Source

BLOCK_BYTES = 4 << 20
_SAMPLE_BYTES, _SAMPLE_LINES = 2 << 20, 5000
_MOST_LINES_IN_A_CELL = 100
# Other code pages are left to --encoding. A table has too few words to tell them from cp1252, and
# with them among the choices, names such as "m²" and "Größe" are often misread.
_GUESSES = ["cp1252", "utf-16-le", "utf-16-be"]  # No byte-order mark confirms these.
_DETECTED = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-32", *_GUESSES]


class Block(NamedTuple):
    data: bytes
    line: int
    """The number of its first line, from 1."""


class TextFile:
    def __init__(self, source: Source, encoding: str | None, remarks: Remarks) -> None:
        self._source, self.max_bytes = source, source.max_bytes
        self._given_encoding, self._remarks = encoding, remarks

    def first_lines(self, most: int, skipped: int = 0) -> list[str]:
        lines: list[str] = []
        size = 0
        every = chain.from_iterable(io.BytesIO(block.data) for block in self.blocks(Pass.SO_FAR))
        for line in islice(every, min(skipped, sys.maxsize), None):
            lines.append(line.decode())
            size += len(line)
            if len(lines) >= most or size >= _SAMPLE_BYTES:
                break
        return lines

    def has_more_than_a_line(self) -> bool:
        return len(list(islice(chain.from_iterable(self.lines(Pass.WHOLE)), 2))) > 1

    def lines(self, kind: Pass) -> Iterator[list[tuple[int, bytes]]]:
        """In batches, the number and the stripped text of each line that is not blank."""
        # Such a pass mostly wants only a sample, so it does not split a whole block at once.
        size = _SAMPLE_LINES if kind is Pass.SO_FAR else None
        for block in self.blocks(kind):
            numbered = enumerate(map(bytes.strip, io.BytesIO(block.data)), block.line)
            filled = filter(itemgetter(1), numbered)
            while batch := list(islice(filled, size)):
                yield batch

    def blocks(self, kind: Pass, has_quoted_lines: bool = False) -> Iterator[Block]:
        """With `has_quoted_lines`, a block does not end within a quoted cell of several lines."""
        chunks = self._in_utf8(self._source.chunks(BLOCK_BYTES, kind))
        line, is_cut = 1, kind is Pass.SO_FAR and self._source.is_open_pipe
        is_json = self._source.start.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"{", b"["))
        longest = MAX_JSON_BYTES if is_json else MAX_LINE_BYTES  # JSON may be all on one line.
        for data in _whole_lines(chunks, has_quoted_lines, longest, is_cut):
            if b"\r" in data and _has_lone_return(data):
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            data = data.removeprefix(codecs.BOM_UTF8)
            yield Block(data, line)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))

    def _in_utf8(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Plain ASCII needs no decoding, so that starts at the first chunk with anything else."""
        for chunk in chunks:
            if _is_plain_ascii(chunk) and not self._given_encoding:
                yield chunk
                continue
            encoding = self._given_encoding or self._detected_encoding
            errors = "strict" if self._given_encoding else "backslashreplace"
            try:
                yield from map(
                    str.encode, codecs.iterdecode(chain([chunk], chunks), encoding, errors)
                )
            except UnicodeError:
                raise InputError(f"the text is not valid {encoding}; see --encoding") from None

    @cached_property
    def _detected_encoding(self) -> str:
        import chardet

        chunks = self._source.chunks(_SAMPLE_BYTES, Pass.SO_FAR)
        sample = next(filterfalse(_is_plain_ascii, chunks), b"")
        found = chardet.detect(
            sample, max_bytes=_SAMPLE_BYTES, include_encodings=_DETECTED, compat_names=False
        )["encoding"]
        if found in _GUESSES:
            note = f"read text that is not UTF-8 as {found}; --encoding names another"
            self._remarks.notes.append(note)
            self._remarks.encoding_guess = note
        # Text with control characters, such as a power cut leaves in a log, is given no encoding.
        return found if found and found != "ascii" else "utf-8"


def _is_plain_ascii(data: bytes) -> bool:
    return data.isascii() and b"\0" not in data


def _has_lone_return(data: bytes) -> bool:
    codes = np.frombuffer(data, np.uint8)
    return data.endswith(b"\r") or bool(
        ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any()
    )


def _whole_lines(
    chunks: Iterable[bytes], has_quoted_lines: bool, longest: int, is_cut: bool
) -> Iterator[bytes]:
    """Regroups chunks so that each ends at a line's end.

    With `is_cut`, the input stops before the file does, so a last unfinished line is dropped.
    """
    rest = bytearray()
    for chunk in chunks:
        if b"\n" in chunk or b"\r" in chunk or rest.endswith(b"\r"):
            data = b"".join((rest, chunk))
            end = _line_start(data, len(data))
            if has_quoted_lines and b'"' in data:
                end = _outside_quotes(data, end)
            rest = bytearray(data[end:])
            if end:
                yield data[:end]
        else:
            rest += chunk
        if len(rest) > longest:
            raise InputError(f"a line is longer than {longest:,} bytes")
    if rest and not is_cut:
        data, rest = b"".join((rest, b"\n")), bytearray()
        yield data


def _line_start(data: bytes, before: int) -> int:
    # A carriage return at the very end may be half of a line end.
    return data.rfind(b"\n", 0, before) + 1 or data.rfind(b"\r", 0, max(before - 1, 0)) + 1


def _outside_quotes(data: bytes, end: int) -> int:
    """The last line boundary up to `end` that is not within quotes, or `end` if none is near."""
    cut, quotes = end, data.count(b'"', 0, end)
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut
        earlier = _line_start(data, cut - 1)
        cut, quotes = earlier, quotes - data.count(b'"', earlier, cut)
    return end  # A stray quote.
