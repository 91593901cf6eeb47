"""Several hosts on one machine: namespaces on a private bridge, with no route to anywhere else."""

import contextlib
import ctypes
import functools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

_CLONE_NEWNET = 0x40000000
# It reaps orphans, and ends the host when its input closes, as it does if the tests are killed.
_INIT = (
    "import signal, sys; signal.signal(signal.SIGCHLD, signal.SIG_IGN); print(flush=True); sys.stdin.read()"
)
_NAMESPACES = ["--net", "--pid", "--mount", "--uts", "--ipc", "--cgroup"]
_UNSHARE = ["unshare", *_NAMESPACES, "--fork", "--mount-proc", "--kill-child"]
# Namespaces alone leave root the machine's devices, control groups and kernel settings.
_CONFINE = """
mount -t tmpfs none /srv
mkdir /srv/tmp /srv/dev
mount -t tmpfs -o mode=755 none /srv/dev
for name in null zero full random urandom fd stdin stdout stderr; do cp -a /dev/$name /srv/dev; done
mkdir /srv/dev/pts /srv/dev/shm
ln -s pts/ptmx /srv/dev/ptmx
mount --no-mtab --move /srv/dev /dev
rmdir /srv/dev
mount -t devpts -o newinstance,ptmxmode=666 none /dev/pts
mount -t tmpfs none /dev/shm
mount -t tmpfs -o mode=755 none /run
mount -t sysfs -o ro none /sys
for path in /proc/sys /proc/sysrq-trigger; do
    [ ! -e $path ] || mount --bind -o ro $path $path
done
"""
# `kill 0` reaches a whole process group, even beyond a PID namespace, so each command has its own session.
# Root keeps only its powers over files, users and the host's own processes.
_UNPRIVILEGED = [
    "setsid",
    "setpriv",
    "--inh-caps=-all",
    "--bounding-set=-all,+chown,+dac_override,+fowner,+kill,+setgid,+setuid",
]


def require_namespaces():
    if reason := _why_not():
        if os.environ.get("CI") == "true" and os.geteuid() == 0:
            pytest.fail(reason)
        pytest.skip(reason)


@functools.cache
def _why_not():
    script = "ip link add name bridge type bridge && ip link add type veth && nsenter --version"
    try:
        tried = subprocess.run([*_UNSHARE, "sh", "-c", script], capture_output=True, text=True)
    except FileNotFoundError as error:
        return f"network namespaces need Linux, root and iproute2: {error}"
    return tried.returncode and f"network namespaces need Linux, root and iproute2: {tried.stderr.strip()}"


def _with_basics(environment):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {"PATH": path, "HOME": "/srv", "TMPDIR": "/srv/tmp", **environment}


class Host:
    """Has its own processes, network, name, /dev, /run and /srv, where its temporary files go too."""

    def __init__(self, name, folder):
        self.name = name
        self._log = folder / f"{name}.log"
        self._processes = []
        self._holder = subprocess.Popen(
            [*_UNSHARE, sys.executable, "-S", "-c", _INIT], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._holder.stdout.readline()
        (self.init,) = psutil.Process(self._holder.pid).children()
        self._enter = ["nsenter", f"--target={self.init.pid}", *_NAMESPACES]
        self._inside = ThreadPoolExecutor(1, initializer=self._join_network)
        self.shell(f"hostname {name}; ip link set lo up; {_CONFINE.lstrip()}")

    @property
    def log(self):
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def shell(self, script, *arguments):
        """Sets the host up, with all of root's powers."""
        subprocess.run([*self._enter, "sh", "-ec", script, "sh", *map(str, arguments)], check=True)

    def start(self, command, environment):
        """Runs a command with nothing of the tests' environment but PATH."""
        with self._log.open("ab") as log:
            process = subprocess.Popen(**self._launch(command, environment), stdout=log, stderr=log)
        self._processes.append(process)
        return process

    def run(self, command, environment):
        """As `start`, but waits for its end and captures its output."""
        return subprocess.run(**self._launch(command, environment), capture_output=True, text=True)

    def signal(self, process, number):
        """Signals a command that `start` returned, which `nsenter` would not pass on."""
        psutil.Process(process.pid).children()[0].send_signal(number)

    def processes(self):
        """All that run on it, but for its init."""
        namespace, found = Path(f"/proc/{self.init.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                if process != self.init and Path(f"/proc/{process.pid}/ns/pid").readlink() == namespace:
                    found.append(process)
        return found

    def path(self, path):
        """A path on the host, as the tests can reach it."""
        return Path(f"/proc/{self.init.pid}/root{path}")

    def call(self, function, *arguments, **options):
        """Calls a function on a thread whose sockets are this host's."""
        return self._inside.submit(function, *arguments, **options).result()

    def unplug(self):
        self.shell("ip link set eth0 down")

    def plug_in(self):
        self.shell("ip link set eth0 up")

    def kill(self):
        """As if its power were cut."""
        self._inside.shutdown()
        if self._holder.returncode is None:
            self._holder.communicate()  # When its init ends, the kernel sends SIGKILL to all the rest.
        for process in self._processes:
            process.wait()

    def _launch(self, command, environment):
        arguments = [*self._enter, *_UNPRIVILEGED, *command]
        return {"args": arguments, "env": _with_basics(environment), "stdin": subprocess.DEVNULL}

    def _join_network(self):
        with Path(f"/proc/{self.init.pid}/ns/net").open() as namespace:
            assert ctypes.CDLL(None).setns(namespace.fileno(), _CLONE_NEWNET) == 0


class Network:
    """The hosts that it is told of know each other by name."""

    def __init__(self, folder, names):
        self._folder = folder
        self._addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, start=1)}
        lines = [f"{ip} {name}\n" for name, ip in {"localhost": "127.0.0.1", **self._addresses}.items()]
        (folder / "hosts").write_text("".join(lines))
        self._switch = Host("switch", folder)
        self._switch.shell("ip link add name bridge type bridge && ip link set dev bridge up")
        self.hosts = []

    def add(self, name):
        host = Host(name, self._folder)
        self.hosts.append(host)
        port, switch = f"port{len(self.hosts)}", self._switch.init.pid
        cable = ["ip", "link", "add", "name", port, "netns", switch, "type", "veth"]
        subprocess.run([*map(str, [*cable, "peer", "name", "eth0", "netns", host.init.pid])], check=True)
        self._switch.shell(f"ip link set dev {port} master bridge up")
        # A host that is added again is the same machine, as after a reboot.
        ip = self._addresses[name]
        host.shell(f"ip link set eth0 address 02:00:00:00:00:{int(ip.split('.')[-1]):02x}")
        host.shell(f"ip address add {ip}/24 dev eth0")
        host.shell('mount --bind "$1" /etc/hosts', self._folder / "hosts")
        # No host sees the tests' own files.
        host.shell('mount -t tmpfs none "$1"', self._folder)
        host.plug_in()
        return host

    def close(self):
        for host in [*self.hosts, self._switch]:
            host.kill()
