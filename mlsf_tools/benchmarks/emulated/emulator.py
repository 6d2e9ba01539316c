"""Runs a program under qemu-user, where it can read its instruction count as it would a clock.

Unlike a time, the count depends neither on the host's speed nor on its load. `counter.c` is the
QEMU plugin that counts.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from mlsf_core.errors import InputError

_COUNTER_VARIABLE = "MLSF_INSTRUCTION_COUNTER"
# From this release on, QEMU refuses plugins for version 1 of its interface.
_INTERFACE_2_SINCE = 9


def instructions() -> int:
    """How many instructions all threads have executed so far. Only a guest can call this."""
    return int.from_bytes(os.read(int(os.environ[_COUNTER_VARIABLE]), 8), sys.byteorder)


@contextmanager
def emulated(
    architecture: str,
    arguments: Sequence[str | Path],
    environment: Mapping[str, str],
    files: Sequence[int] = (),
) -> Iterator["subprocess.Popen[bytes]"]:
    """Starts `qemu-aarch64` or `qemu-x86_64`, and kills it at the end of the block.

    `arguments` are the emulator's own, followed by the program and its arguments. The program
    inherits the file descriptors in `files`.
    """
    qemu = installed(f"qemu-{architecture}", "qemu-user")
    with TemporaryDirectory() as folder:
        plugin, (reader, writer) = _build_plugin(qemu, Path(folder)), os.pipe()
        try:
            process = subprocess.Popen(
                [qemu, "-plugin", f"{plugin},reader={reader},writer={writer}", *arguments],
                # Random hashes would make the count differ from one run to the next.
                env={**environment, _COUNTER_VARIABLE: str(reader), "PYTHONHASHSEED": "0"},
                pass_fds=(reader, writer, *files),
            )
        finally:
            os.close(reader)
            os.close(writer)
        with process:
            try:
                yield process
            finally:
                process.kill()


def installed(program: str, package: str) -> str:
    """Returns a program's path, or raises an error that names the Debian package to install."""
    if path := shutil.which(program):
        return path
    raise InputError(f"{program}: not found; install it with `sudo apt install {package}`")


def _build_plugin(qemu: str, folder: Path) -> Path:
    if "-plugin" not in _output(qemu, "-h"):
        raise InputError(f"{qemu}: built without plugins, as static builds are; Debian 12's works")
    release = re.search(r"version (\d+)", _output(qemu, "-version"))
    interface = 2 if release and int(release[1]) >= _INTERFACE_2_SINCE else 1
    source, plugin = Path(__file__).with_name("counter.c"), folder / "counter.so"
    options = ("-O2", "-shared", "-fPIC", f"-DINTERFACE={interface}", "-o", plugin)
    errors = _output(installed("cc", "build-essential"), source, *options)
    if not plugin.exists():
        raise InputError(f"{source}: cc cannot build it ({' '.join(errors.splitlines()[:2])})")
    return plugin


def _output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr
