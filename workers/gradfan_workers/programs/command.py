"""An external program as a simulator."""

import errno
import functools
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gradfan_core.arrays import Floats
from gradfan_core.outputs import Failure, Output
from gradfan_workers.host.descendants import adopt_orphans
from gradfan_workers.host.workspace import VARIABLE
from gradfan_workers.programs import dakota
from gradfan_workers.programs.execution import Streams, execute
from gradfan_workers.programs.folders import RunFolders
from gradfan_workers.programs.installed import Installed
from gradfan_workers.programs.program import (
    RunFailed,
    Simulate,
    Site,
    conform,
    describe_exit,
    describe_timeout,
)
from gradfan_workers.programs.templates import SEED, fill, write_values
from gradfan_workers.reading.numerals import Unreadable
from gradfan_workers.reading.outputs import read_answer, read_output
from gradfan_workers.snapshots.files import below
from gradfan_workers.spec import STREAMS, ObjectiveSpec
from gradfan_workers.text import read_text

# What Python, a shell and the dynamic loader say when something is not installed.
_NOT_INSTALLED = re.compile(
    r"No module named |: (command )?not found$|error while loading shared libraries|env: .*No such file"
)
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")


@dataclass(frozen=True)
class CommandProgram:
    """`files` and `folders` are relative to `folder`, and to each run's own. `templates` hold their text."""

    spec: ObjectiveSpec
    arguments: tuple[str, ...]
    folder: Path
    files: tuple[str, ...]
    folders: tuple[str, ...]
    templates: dict[str, str]
    installed: Installed

    def load(self, site: Site) -> Simulate:
        adopt_orphans()
        self.installed.arrive()
        return _Command(self, site).run


class _Command:
    def __init__(self, program: CommandProgram, site: Site) -> None:
        self.program = program
        self.spec = program.spec
        self.site = site
        self.outputs = program.spec.problem.outputs
        originals = below(site.root, program.folder)
        self.folders = RunFolders(site, originals, program.files, program.folders, self.spec.keep_failed)

    def run(self, x: Floats, seed: int) -> Output | Failure:
        return self.folders.run(functools.partial(self._attempt, x, seed))

    def _attempt(self, x: Floats, seed: int, folder: Path, streams: Streams) -> Output | Failure:
        self._execute(x, seed, folder, streams)
        return conform(self._read(folder), self.outputs)

    def _execute(self, x: Floats, seed: int, folder: Path, streams: Streams) -> None:
        self.program.installed.check(self.site.node)
        arguments = self._write_input(x, seed, folder)
        environment = {**os.environ, "PWD": str(folder), **self.spec.env}
        if self.spec.protocol == "dakota":  # Drivers count on Dakota putting their folder on the path.
            environment["PATH"] = f"{folder}{os.pathsep}{environment.get('PATH', os.defpath)}"
        if self.spec.seeded:
            environment["GRADFAN_SEED"] = str(seed)
        try:
            code = execute(arguments, folder, environment, streams, self.spec.timeout)
        except OSError as error:
            if error.filename != arguments[0]:
                raise
            raise RunFailed("setup", self._cannot_start(arguments[0], folder, error)) from None
        if code is None:
            assert self.spec.timeout is not None
            raise RunFailed("timeout", describe_timeout(self.spec.timeout))
        if code == 0:
            return
        last_line = streams.tail().strip().rpartition("\n")[2][:500]
        if _NOT_INSTALLED.search(last_line) and (code == 127 or "No module named" in last_line):
            message = f"node {self.site.node} lacks something that the command needs: {last_line}"
            raise RunFailed("setup", message, exit_code=code)
        message = f"{Path(arguments[0]).name} {describe_exit(code)}"
        raise RunFailed("exit" if code > 0 else "crash", message, exit_code=code)

    def _write_input(self, x: Floats, seed: int, folder: Path) -> list[str]:
        """Returns the command's arguments."""
        written = ({SEED: str(seed)} if self.spec.seeded else {}) | write_values(self.spec.parameters, x)
        for name, template in self.program.templates.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(fill(template, written), encoding="utf-8")
            if template.startswith("#!"):
                path.chmod(0o755)
        request = json.dumps({"x": x.tolist(), "seed": seed if self.spec.seeded else None}) + "\n"
        (self.site.scratch / "stdin").write_text(request if self.spec.protocol == "json" else "")
        arguments = [fill(argument, written) for argument in self.program.arguments]
        if self.spec.protocol != "dakota":
            return arguments
        variables = [parameter.name for parameter in self.spec.parameters]
        text = dakota.write_parameters(x, variables, self.outputs or ())
        (folder / dakota.PARAMETERS).write_text(text, encoding="utf-8")
        return [*arguments, dakota.PARAMETERS, dakota.RESULTS]

    def _read(self, folder: Path) -> object:
        text = functools.cache(functools.partial(self._text, folder))
        numbers = {}
        for output in self.spec.outputs:
            if output.is_located:
                with _reading(f"output {output.name!r} in {output.file or 'stdout'}"):
                    numbers[output.name] = read_output(text(output.file or "stdout"), output)
        if numbers:
            return numbers
        if self.spec.protocol == "dakota":
            with _reading(dakota.RESULTS):
                return dakota.read_results(text(dakota.RESULTS), self.outputs or ())
        with _reading("stdout"):
            return read_answer(text("stdout"))

    def _text(self, folder: Path, name: str) -> str:
        try:
            return _COLOUR.sub("", read_text((self.site.scratch if name in STREAMS else folder) / name))
        except OSError as error:
            raise Unreadable(
                f"the command exited with code 0 but did not write it ({error.strerror})"
            ) from None

    def _cannot_start(self, executable: str, folder: Path, error: OSError) -> str:
        node, path = self.site.node, folder / executable
        if error.errno == errno.ENOENT and not ("/" in executable and path.is_file()):
            return f"node {node} lacks the executable {executable!r}: install it there, or give its full path"
        remedies = {
            errno.ENOENT: "the interpreter on its first line is missing, or that line ends in CRLF",
            errno.ENOEXEC: "a script must begin with a line like #!/bin/sh, and a binary suit the machine",
            errno.EACCES: f"make it executable, and check that the disk of {VARIABLE} is not mounted noexec",
        }
        return f"node {node} cannot start {executable!r}: {remedies.get(error.errno or 0, error.strerror)}"


@contextmanager
def _reading(where: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise RunFailed("output", f"{where}: {error}", exit_code=0) from None
