"""Judges a command's run by its exit code and what it printed, and reads its answer."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gradfan_core.outputs import Failure, Output, output_to_json
from gradfan_workers.programs import dakota
from gradfan_workers.programs.execution import Streams
from gradfan_workers.programs.program import RunFailed, conform, describe_exit
from gradfan_workers.reading.numerals import Unreadable, quote
from gradfan_workers.reading.outputs import read_answer, read_output
from gradfan_workers.reading.searching import first_line_with
from gradfan_workers.reading.source import Source
from gradfan_workers.spec import STREAMS, ObjectiveSpec

# What Python, a shell and the dynamic loader say when something is not installed.
_NOT_INSTALLED = re.compile(
    r"No module named |: (command )?not found$|error while loading shared libraries|env: .*No such file"
)
# From this code on, a shell reports a program that could not start or was killed by a signal.
_SHELL_CODES = 126


@dataclass(frozen=True)
class EndedRun:
    """A run of `program` in `folder` that ended with `code`, which is negative for a signal."""

    spec: ObjectiveSpec
    program: str
    node: str
    folder: Path
    streams: Streams
    code: int

    def answer(self) -> Output | Failure:
        """May also raise `RunFailed`."""
        complaint = self._complaint()
        if self.code not in self.spec.success_codes:
            return self._bad_exit(complaint)
        if complaint:
            return Failure("output", f"{self.program} {complaint}", exit_code=self.code)
        return self._read()

    def _complaint(self) -> str | None:
        for regex in self.spec.fail_on:
            for stream in STREAMS:
                if (line := first_line_with(self._source(stream), regex)) is not None:
                    return f"printed {quote(line, 200)}, which matches '{regex}' in fail_on"
        return None

    def _bad_exit(self, complaint: str | None) -> Failure:
        code, last_line = self.code, self.streams.tail().strip().rpartition("\n")[2][:500]
        if _NOT_INSTALLED.search(last_line) and (code == 127 or "No module named" in last_line):
            message = f"node {self.node} lacks something that the command needs: {last_line}"
            return Failure("setup", message, exit_code=code)
        message = f"{self.program} {describe_exit(code)}"
        if complaint:
            message += f", and {complaint}"
        elif 0 <= code < _SHELL_CODES and (values := self._values_all_the_same()):
            codes = sorted({*self.spec.success_codes, code})
            message += f", though its outputs could be read ({values}): "
            message += f"if that code is normal for it, set success_codes = {codes}"
        return Failure("exit" if code >= 0 else "crash", message, exit_code=code)

    def _values_all_the_same(self) -> str | None:
        with suppress(RunFailed):
            if not isinstance(answer := self._read(), Failure):
                values = output_to_json(answer)
                if len(self.spec.outputs) == 1 and not isinstance(values, dict):
                    values = {self.spec.outputs[0].name: values}
                pairs = values.items() if isinstance(values, dict) else ()
                text = ", ".join(f"{name} = {value}" for name, value in pairs) or str(values)
                return text if len(text) <= 80 else text[:80] + "…"
        return None

    def _read(self) -> Output | Failure:
        names = self.spec.problem.outputs
        numbers = {}
        for output in self.spec.outputs:
            if output.is_located:
                with self._reading(f"output {output.name!r} in {output.file or 'stdout'}"):
                    numbers[output.name] = read_output(self._source(output.file or "stdout"), output)
        if numbers:
            return conform(numbers, names)
        if self.spec.protocol == "dakota":
            with self._reading(dakota.RESULTS):
                return conform(dakota.read_results(self._source(dakota.RESULTS), names or ()), names)
        with self._reading("stdout"):
            return conform(read_answer(self._source("stdout")), names)

    def _source(self, name: str) -> Source:
        return Source((self.streams.folder if name in STREAMS else self.folder) / name)

    @contextmanager
    def _reading(self, where: str) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            raise RunFailed("output", f"{where}: {error}", exit_code=self.code) from None
        except OSError as error:
            reason = f"the command exited with code {self.code} but did not write it ({error.strerror})"
            raise RunFailed("output", f"{where}: {reason}", exit_code=self.code) from None
