"""Debian's own kernel in an emulated PC. It is slower than user-mode Linux, but has the address
space that a sanitizer's shadow memory needs."""

import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from lab.guest import write_init
from lab.paths import ROOT
from lab.process import Process

_KERNEL = ROOT / "build/deps/kernel"  # `tools/setup qemu` unpacks it.
_BUSYBOX = _KERNEL / "bin/busybox"
_9P = "trans=virtio,version=9p2000.L,msize=512000"

_FIRST_INIT = """#!/busybox sh
set -e
for module in /*.ko; do /busybox insmod $module; done
/busybox mount -t 9p -o ro,cache=loose,{options} root /host
/busybox mount -t devtmpfs dev /host/dev
exec /busybox switch_root /host {init}
"""


class EmulatedGuest(Process):
    """As `lab.guest.Guest`, but it may also write to each of `shared`."""

    def __init__(self, command: Sequence[str], directory: Path, environment: Mapping[str, str],
                 shared: Sequence[Path] = ()) -> None:
        images = list(_KERNEL.glob("boot/vmlinuz-*"))
        assert images, f"there is no kernel in {_KERNEL}: run tools/setup qemu"
        writable = {f"share{index}": path for index, path in enumerate([directory, *shared])}
        # Without that cache, a state_dir could not be mapped.
        mounts = [["-t", "9p", "-o", f"cache=mmap,{_9P}", tag, str(path)]
                  for tag, path in writable.items()]
        init = write_init(command, directory, environment, _KERNEL / "lib/modules", mounts)
        initrd = directory / "initrd"
        initrd.write_bytes(_initrd(images[0].name.removeprefix("vmlinuz-"), init))
        super().__init__("guest", [
            "qemu-system-x86_64", "-accel", "tcg", "-cpu", "max", "-smp", "2", "-m", "3G",
            "-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot",
            "-kernel", images[0], "-initrd", initrd,
            "-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests",
            *_share("root", Path("/"), "readonly=on"),
            *(word for tag, path in writable.items() for word in _share(tag, path, "readonly=off")),
        ], directory)


def _share(tag: str, path: Path, access: str) -> list[str]:
    escaped = str(path).replace(",", ",,")
    return ["-virtfs",
            f"local,path={escaped},mount_tag={tag},security_model=none,multidevs=remap,{access}"]


def _initrd(release: str, init: Path) -> bytes:
    """What it takes to mount the host's files, and to go on with `init` there."""
    steps = subprocess.check_output(
        ["modprobe", "--dirname", _KERNEL, "--set-version", release, "--show-depends", "--all",
         "virtio_pci", "9pnet_virtio", "9p"], text=True).splitlines()
    modules = dict.fromkeys(step.removeprefix("insmod ").strip() for step in steps)
    with tempfile.TemporaryDirectory() as name:
        tree = Path(name)
        for order, module in enumerate(modules):
            shutil.copy(module, tree / f"{order:02}.ko")
        shutil.copy(_BUSYBOX, tree)
        (tree / "host").mkdir()
        (tree / "init").write_text(_FIRST_INIT.format(options=_9P, init=shlex.quote(str(init))))
        (tree / "init").chmod(0o755)
        return subprocess.check_output(
            [_BUSYBOX, "cpio", "-o", "-H", "newc"], cwd=tree,
            input="".join(f"{path.name}\n" for path in tree.iterdir()).encode())
