"""A real Slurm on two hosts of a test network, from the files that .ci/unpack-slurm has unpacked."""

import os
import secrets
from pathlib import Path

import pytest

from tests.end_to_end.cluster.nodes import poll

UNPACKED = Path("/opt/gradfan-slurm")
NODES = ("n1", "n2")
CONFIG = """
ClusterName=test
SlurmctldHost=n1
SlurmUser=root
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurm
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MessageTimeout=60
KillWait=5
ReturnToService=2
DefMemPerCPU=300
GresTypes=gpu
NodeName=n1 CPUs=2 RealMemory=4000 Gres=gpu:1
NodeName=n2 CPUs=2 RealMemory=4000 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE
"""
# Slurm takes any device for a GPU.
GPUS = """
NodeName=n1 Name=gpu File=/dev/null
NodeName=n2 Name=gpu File=/dev/null
NodeName=n2 Name=gpu File=/dev/zero
"""
ENVIRONMENT = {"SLURM_CONF": "/run/slurm.conf"}


def require_slurm():
    if not UNPACKED.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("run .ci/unpack-slurm first")


def prepare_node(host):
    """Adds Slurm's files to a host, and makes the machine's disk read-only there."""
    host.shell('mount -t overlay -o "lowerdir=$1/usr:/usr" none /usr', UNPACKED)
    host.shell("mount -o remount,bind,ro / && mkdir /run/munge /run/slurm")
    host.path("/run/slurm.conf").write_text(CONFIG)
    host.path("/run/gres.conf").write_text(GPUS)
    # Left to choose, slurmd looks for control groups, and a host has none. No plugin here uses them.
    host.path("/run/cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    return host


class Slurm:
    """Its commands are typed on n1, which is also the controller. The nodes share no disk."""

    def __init__(self, network):
        self.hosts = [prepare_node(network.add(name)) for name in NODES]
        self.login = self.hosts[0]
        key = secrets.token_bytes(128)
        for host in self.hosts:
            host.path("/run/munge/key").touch(0o600)
            host.path("/run/munge/key").write_bytes(key)
            files = [f"--{name}-file=/run/munge/{name}" for name in ("key", "log", "seed")]
            started = host.run(["/usr/sbin/munged", "--force", *files], {})
            assert started.returncode == 0, started.stderr
        self._daemons = [self.login.start(["/usr/sbin/slurmctld", "-D", "-c"], ENVIRONMENT)]
        self._daemons += [host.start(["/usr/sbin/slurmd", "-D"], ENVIRONMENT) for host in self.hosts]
        poll(self._is_up)

    def run(self, *command, check=True, **environment):
        """What the command printed."""
        ran = self.login.run(command, ENVIRONMENT | environment)
        assert not (check and ran.returncode), ran.stderr
        return ran.stdout.strip()

    def state(self, job):
        return self.run("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")

    def _is_up(self):
        assert all(daemon.poll() is None for daemon in self._daemons), [host.log for host in self.hosts]
        return self.run("sinfo", "--noheader", "--states=idle", "--format=%D", check=False) == "2"
