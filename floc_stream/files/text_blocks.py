"""A text file in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from floc_stream.errors import InputError
from floc_stream.files.limits import MAX_JSON_BYTES, MAX_LINE_BYTES
from floc_stream.files.remarks import Remarks
from floc_stream.files.source import Pass, Source

BLOCK_BYTES = 4 << 20
_SAMPLE_BYTES = 2 << 20
_MOST_LINES_IN_A_CELL = 100
_BOMS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030"]
_NOT_ASCII_WORD = re.compile(rb"[^\0-\x3f]*[\x80-\xff][^\0-\x3f]*")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x90][\x40-\xff][\x81-\x9f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class Block(NamedTuple):
    data: bytes
    line: int
    """The number of its first line, from 1."""


class TextFile:
    def __init__(self, source: Source, encoding: str | None, remarks: Remarks) -> None:
        self._source, self.max_bytes = source, source.max_bytes
        self._remarks = remarks
        self._encoding = _bom_encoding(source.start) or encoding or _wide_encoding(source.start)
        self._code_page: str | None = None

    def first_lines(self, most: int) -> list[str]:
        lines: list[str] = []
        size = 0
        for block in self.blocks(Pass.SO_FAR):
            for line in io.BytesIO(block.data):
                lines.append(line.decode())
                size += len(line)
                if len(lines) >= most or size >= _SAMPLE_BYTES:
                    return lines
        return lines

    def has_more_than_a_line(self) -> bool:
        return len(list(islice(chain.from_iterable(self.lines(Pass.WHOLE)), 2))) > 1

    def lines(self, kind: Pass) -> Iterator[list[tuple[int, bytes]]]:
        """For each block, the number and the stripped text of each line that is not blank."""
        for block in self.blocks(kind):
            numbered = enumerate(map(bytes.strip, block.data.split(b"\n")), block.line)
            yield [(number, line) for number, line in numbered if line]

    def blocks(self, kind: Pass, has_quoted_lines: bool = False) -> Iterator[Block]:
        """With `has_quoted_lines`, a block does not end within a quoted cell of several lines."""
        chunks: Iterable[bytes] = self._source.chunks(BLOCK_BYTES, kind)
        if self._encoding:
            chunks = _transcoded(chunks, self._encoding)
        line, is_cut = 1, kind is Pass.SO_FAR and self._source.is_open_pipe
        is_json = self._source.start.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"{", b"["))
        longest = MAX_JSON_BYTES if is_json else MAX_LINE_BYTES  # JSON may be all on one line.
        for data in _whole_lines(chunks, has_quoted_lines, longest, is_cut):
            if b"\r" in data and _has_lone_return(data):
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if not data.isascii():
                data = self._as_utf8(data.removeprefix(codecs.BOM_UTF8))
            yield Block(data, line)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))

    def _as_utf8(self, data: bytes) -> bytes:
        """Converts a block that is not valid UTF-8.

        Each block is checked, since the first such byte may come anywhere in a file.
        """
        try:
            data.decode()
        except UnicodeDecodeError:
            text = data.decode(errors="surrogateescape")
        else:
            return data
        if self._code_page is None:
            self._code_page = _guess_code_page(data)
            self._remarks.notes.append(
                f"read text that is not UTF-8 as {self._code_page}; --encoding names another"
            )
        # A file may be UTF-8 but for a few such letters, so only the invalid bytes are converted.
        if self._code_page == "cp1252":
            return _STRAY_BYTE.sub(_western_letter, text).encode()
        return data.decode(self._code_page, "backslashreplace").encode()


def _has_lone_return(data: bytes) -> bool:
    codes = np.frombuffer(data, np.uint8)
    return data.endswith(b"\r") or bool(
        ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any()
    )


def _western_letter(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _bom_encoding(start: bytes) -> str | None:
    return next((name for boms, name in _BOMS.items() if start.startswith(boms)), None)


def _wide_encoding(start: bytes) -> str | None:
    """Detects UTF-16 with no byte-order mark, by the zero byte in each ASCII character."""
    even, odd = (start[first::2].count(0) > len(start) / 4 for first in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    lines = [line for line in data.split(b"\n") if not line.isascii()][:1000]
    words = [word for line in lines for word in _NOT_ASCII_WORD.findall(line[:1000])]
    sample = b" ".join(word for word in dict.fromkeys(words) if not _is_utf8(word))
    # A few accents among ASCII are too little for statistics, and nearly always Western.
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    best = from_bytes(b" ".join(dict.fromkeys(words)), cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise InputError("this is not text in a known encoding; name one with --encoding")
    return best.encoding


def _is_utf8(data: bytes) -> bool:
    return not _STRAY_BYTE.search(data.decode(errors="surrogateescape"))


def _transcoded(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        yield from map(str.encode, codecs.iterdecode(chunks, encoding))
    except UnicodeError:
        raise InputError(f"the text is not valid {encoding}; see --encoding") from None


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
