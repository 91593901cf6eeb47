"""The one place that turns bytes into text, however an editor or a simulator saved them."""

import codecs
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
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path | str) -> str:
    return decode(Path(path).read_bytes())


def decode(data: bytes) -> str:
    """Text with no byte-order mark, and with every line ended by a line feed."""
    text = _characters(data).lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _characters(data: bytes) -> str:
    if wide := _wide_encoding(data):
        return data.decode(wide, errors="replace")
    # Byte by byte, since one log often mixes UTF-8 with a library's Latin-1.
    text = data.decode("utf-8", errors="surrogateescape")
    return text if text.isascii() else text.translate(_LEGACY)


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
