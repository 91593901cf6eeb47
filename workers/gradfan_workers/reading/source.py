"""A file that a command wrote, read in pieces so that its size does not decide the memory needed."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from gradfan_workers.text import decode_pieces, readable

BLOCK = 2**20
"""The bytes read at once."""
LONGEST = 2**25
"""The most characters of one line or one JSON document: room for a million numbers in full."""

_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_QUOTED = 200


class Source:
    """Each method reads the file afresh, and raises `OSError` if it cannot."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def blocks(self) -> Iterator[str]:
        """All of the text, less colour codes. A block ends with a line, unless that line is longer."""
        rest = ""
        with self._path.open("rb") as file:
            for piece in decode_pieces(iter(lambda: file.read(BLOCK), b"")):
                text = rest + readable(piece)
                end = text.rfind("\n") + 1 or (len(text) if len(text) >= BLOCK else 0)
                yield _without_colour(text[:end])
                rest = text[end:]
        yield _without_colour(rest)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, and with its line feed if it has one."""
        number = 1
        for block in self._whole_lines():
            *lines, last = block.split("\n")
            yield from enumerate((line + "\n" for line in lines), number)
            number += len(lines)
            if last:
                yield number, last

    def lines_skipping(
        self, run: Callable[[], re.Pattern[str] | None], kept: int
    ) -> Iterator[tuple[int, str]]:
        """As `lines`, but of the whole lines that `run()` matches from any line on, only the last `kept`."""
        number = 1
        for block in self._whole_lines():
            start = end_of_run = 0
            while start < len(block):
                if start >= end_of_run and (pattern := run()) and (found := pattern.match(block, start)):
                    end_of_run = found.end()
                    if (skipped := block.count("\n", start, end_of_run) - kept) > 0:
                        start += len(block[start:end_of_run].rsplit("\n", kept + 1)[0]) + 1
                        number += skipped
                end = block.find("\n", start) + 1 or len(block)
                yield number, block[start:end]
                number, start = number + 1, end

    def last_line(self) -> str:
        """The last one that is not empty."""
        line = ""
        for block in self._whole_lines():
            line = block.rstrip().rpartition("\n")[2] or line
        return line.strip()

    def start(self) -> str:
        return next(filter(None, map(str.strip, self.blocks())), "")[:_QUOTED]

    def end(self, characters: int) -> str:
        """About that many, on one line, and from the start of a word unless there is only one."""
        end = ""
        for block in self.blocks():
            end = (end + block[-BLOCK // 2 :])[-BLOCK // 2 :]
        end = " ".join(end.split())
        return end if len(end) <= characters else "…" + end[-characters - 1 :].split(" ", 1)[-1]

    def _whole_lines(self) -> Iterator[str]:
        """Blocks of whole lines. Of a line longer than `LONGEST` only the start is left, and an ellipsis."""
        parts: list[str] = []
        length = 0
        for block in self.blocks():
            part, newline, rest = block.partition("\n")
            length += len(part)
            parts = [*parts, part] if length <= LONGEST else [next(filter(None, parts))[:_QUOTED], "…"]
            if newline:
                yield "".join([*parts, newline, rest])
                parts, length = [], 0
        yield "".join(parts)


def _without_colour(text: str) -> str:
    return _COLOUR.sub("", text) if "\x1b" in text else text
