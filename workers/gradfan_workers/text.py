"""The one place that turns bytes into text, however an editor or a simulator saved them."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252, or Latin-1 where that has a gap, for each byte that is no part of a UTF-8 character.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_KEPT_BYTE = re.compile("[\udc80-\udcff]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path | str) -> str:
    return decode(Path(path).read_bytes())


def decode(data: bytes) -> str:
    """Text with no byte-order mark, and with every line ended by a line feed."""
    return readable(decode_keeping_bytes(data))


def decode_keeping_bytes(data: bytes) -> str:
    """As `decode`, but `encode` gives back the bytes of any code page as they were."""
    return "".join(decode_pieces([data]))


def encode(text: str) -> bytes:
    return text.encode("utf-8", errors="surrogateescape")


def readable(text: str) -> str:
    """Reads kept bytes one by one, since one log often mixes UTF-8 with a library's Latin-1."""
    return text if text.isascii() or not _KEPT_BYTE.search(text) else text.translate(_LEGACY)


def decode_pieces(pieces: Iterable[bytes]) -> Iterator[str]:
    """`decode_keeping_bytes` for a file that is read piece by piece. The first piece shows its encoding."""
    decoder, held = None, ""
    for piece in pieces:
        if decoder is None:
            decoder = _decoder_for(piece)
            text = decoder.decode(piece).lstrip("\ufeff")
        else:
            text = held + decoder.decode(piece)
        # What these last characters mean depends on what follows them.
        held = text[-2:][len(text[-2:].rstrip("\r" + _DOS_END_OF_FILE)) :]
        yield _with_line_feeds(text.removesuffix(held))
    if decoder is not None:
        yield _with_line_feeds((held + decoder.decode(b"", final=True)).removesuffix(_DOS_END_OF_FILE))


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decoder_for(start: bytes) -> codecs.IncrementalDecoder:
    if wide := _wide_encoding(start):
        return codecs.getincrementaldecoder(wide)("replace")
    return codecs.getincrementaldecoder("utf-8")("surrogateescape")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every other byte of text that is mostly ASCII.
    start = data[:1024]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
