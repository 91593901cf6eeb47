"""An external program as a simulator."""

import errno
import functools
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from gradfan_core.arrays import Floats
from gradfan_core.outputs import Failure, Output
from gradfan_workers.machine.descendants import adopt_orphans
from gradfan_workers.machine.work_folder import VARIABLE
from gradfan_workers.programs import dakota
from gradfan_workers.programs.execution import Streams, execute
from gradfan_workers.programs.folders import RunFolders
from gradfan_workers.programs.installed import Installed
from gradfan_workers.programs.program import RunFailed, Simulate, Site, describe_timeout
from gradfan_workers.programs.results import EndedRun
from gradfan_workers.programs.templates import SEED, fill, write_values
from gradfan_workers.snapshots.files import below
from gradfan_workers.spec import ObjectiveSpec
from gradfan_workers.text import encode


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
        self.program.installed.check(self.site.node)
        arguments = self._write_input(x, seed, folder)
        self._write_stdin(x, seed, folder, streams.folder / "stdin")
        code = self._execute(arguments, seed, folder, streams)
        return EndedRun(self.spec, Path(arguments[0]).name, self.site.node, folder, streams, code).answer()

    def _execute(self, arguments: list[str], seed: int, folder: Path, streams: Streams) -> int:
        environment = {**os.environ, "PWD": str(folder), **self.spec.env}
        if self.spec.protocol == "dakota":  # Drivers count on Dakota putting their folder on the path.
            environment["PATH"] = f"{folder}{os.pathsep}{environment.get('PATH', os.defpath)}"
            environment |= dakota.ENVIRONMENT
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
        return code

    def _write_input(self, x: Floats, seed: int, folder: Path) -> list[str]:
        """Returns the command's arguments."""
        written = ({SEED: str(seed)} if self.spec.seeded else {}) | write_values(self.spec.parameters, x)
        for name, template in self.program.templates.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # It may be a link to a file that other runs share.
            path.write_bytes(encode(fill(template, written)))
            if template.startswith("#!"):
                path.chmod(0o755)
        arguments = [fill(argument, written) for argument in self.program.arguments]
        if self.spec.protocol != "dakota":
            return arguments
        variables = [parameter.name for parameter in self.spec.parameters]
        text = dakota.write_parameters(x, variables, self.outputs or (), self.spec.aprepro)
        (folder / dakota.PARAMETERS).write_text(text, encoding="utf-8")
        return dakota.with_file_names(arguments, self.spec.verbatim)

    def _write_stdin(self, x: Floats, seed: int, folder: Path, stdin: Path) -> None:
        if self.spec.stdin is not None:
            shutil.copyfile(folder / self.spec.stdin, stdin)
        elif self.spec.protocol == "json":
            stdin.write_text(json.dumps({"x": x.tolist(), "seed": seed if self.spec.seeded else None}) + "\n")
        else:
            stdin.touch()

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
