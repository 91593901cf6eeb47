"""The hosts run Slurm's daemons and Ray's autoscaler as root, so they must not reach the machine."""

import os
from pathlib import Path

import pytest

from tests.end_to_end.cluster.slurm import prepare_node, require_slurm

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def printed(network):
    require_slurm()
    host = prepare_node(network.add("n1"))

    def by(script):
        ran = host.run(["sh", "-ec", script], {})
        assert ran.returncode == 0, ran.stderr
        return ran.stdout.split()

    return by


@pytest.mark.parametrize("kind", ["pid", "mnt", "net", "uts", "ipc", "cgroup"])
def test_a_host_shares_no_namespace_with_the_tests(printed, kind):
    assert printed(f"readlink /proc/self/ns/{kind}") != [str(Path(f"/proc/self/ns/{kind}").readlink())]


def test_a_command_leads_its_own_process_group_and_session(printed):
    process, group, session = printed("cut -d ' ' -f 1,5,6 /proc/$$/stat")
    assert process == group == session


def test_a_host_has_no_control_groups_disks_consoles_or_sockets_of_the_machine(printed):
    assert printed("ls -A /sys/fs/cgroup") == printed("ls -A /dev/shm") == printed("find /run -type s") == []
    devices = {Path(path).name for path in printed("find /dev -type b -o -type c")}
    assert devices == {"null", "zero", "full", "random", "urandom", "ptmx"}


def test_a_host_has_no_route_beyond_its_network(printed):
    assert printed("ip -4 route | cut -d ' ' -f 1") == ["10.77.0.0/24"]


def test_kernel_settings_and_the_machines_disk_are_read_only(printed):
    paths = "/ /etc /usr /sys /proc/sys/kernel/hostname /proc/sysrq-trigger /srv"
    assert printed(f"for path in {paths}; do [ ! -w $path ] || echo $path; done") == ["/srv"]
    assert os.access("/etc", os.W_OK)


def test_root_can_neither_mount_nor_make_devices_nor_restart_the_machine(printed):
    """Bits 0, 1, 3 and 5 to 7 are its powers over files, processes and users."""
    assert int(printed("grep CapEff /proc/self/status")[1], 16) == 0b11101011
