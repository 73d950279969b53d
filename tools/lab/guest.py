"""User-mode Linux: a kernel with ESP, whatever the host's has, as an ordinary process."""

import os
import shlex
import shutil
import signal
from collections.abc import Mapping, Sequence
from pathlib import Path

from lab.paths import ROOT
from lab.process import Process

_MEMORY = 768 << 20

# The package keeps its modules where modprobe does not look. The kernel loads none by itself:
# that takes a process for each name it tries, and many seconds in all.
# jitterentropy_rng is left out: its self-test can fail on a busy host, and drbg does without it.
MODPROBE = ["modprobe", "--dirname", "/dev/shm"]
_MODULES = """
    hmac sha512_generic drbg
    authenc cbc crypto_null ctr des_generic echainiv gcm ghash-generic seqiv
    ipv6 veth xfrm_user esp4 esp6
    ip6table_nat iptable_nat nf_conntrack_netlink xt_nat xt_tcpudp""".split()

_INIT = """#!/bin/sh -e
trap 'sync; echo o >/proc/sysrq-trigger; sleep 60' EXIT
export {environment}
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mkdir /dev/shm
mount -t tmpfs tmpfs /dev/shm
{mounts}
mkdir /dev/shm/lib
ln -s {modules} /dev/shm/lib/modules
echo >/proc/sys/kernel/modprobe
{load_modules}
cd {root}
{command}
"""


def write_init(command: Sequence[str], directory: Path, environment: Mapping[str, str],
               modules: Path, mounts: Sequence[Sequence[str]]) -> Path:
    """A guest's first process. `mounts` are the arguments of each mount that it may write to."""
    exported = {"PATH": os.environ["PATH"], "TMPDIR": "/dev/shm", "HOME": "/dev/shm",
                "XTABLES_LOCKFILE": "/dev/shm/xtables.lock", **environment}
    init = directory / "init"
    init.write_text(_INIT.format(
        environment=shlex.join(f"{name}={value}" for name, value in exported.items()),
        mounts="\n".join(shlex.join(["mount", *each]) for each in mounts),
        modules=shlex.quote(str(modules)), root=shlex.quote(str(ROOT)),
        load_modules=shlex.join([*MODPROBE, "--all", *_MODULES]), command=shlex.join(command)))
    init.chmod(0o755)
    return init


class Guest(Process):
    """Runs `command` and powers off. Its log is the console.

    The guest has no network interface. It reads the host's files, and writes only to `directory`.
    """

    def __init__(self, command: Sequence[str], directory: Path,
                 environment: Mapping[str, str]) -> None:
        init = write_init(command, directory, environment, Path("/usr/lib/uml/modules"),
                          [["-t", "hostfs", "-o", str(directory), "shared", str(directory)]])
        # The guest's memory is a file in TMPDIR, and a container's /dev/shm is often tiny.
        roomy = shutil.disk_usage("/dev/shm").free > _MEMORY
        super().__init__("guest", [
            "linux.uml", f"mem={_MEMORY >> 20}M", "root=/dev/root", "rootfstype=hostfs",
            "rootflags=/", "ro", f"init={init}", "con=null", "con0=null,fd:1", "quiet",
            f"uml_dir={directory}",
        ], directory, environment={"TMPDIR": "/dev/shm" if roomy else str(directory)},
            orphan_signal=signal.SIGTERM)  # Killed outright, it would leave its helpers behind.
