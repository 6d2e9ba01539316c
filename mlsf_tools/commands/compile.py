"""`mlsf compile`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mlsf_tools import console


def compile_kernels(
    cpu: Annotated[
        str | None,
        Option(help="cortex-a53 (any arm64), x86-64, x86-64-v2 or x86-64-v3. Default: this one."),
    ] = None,
    out: Annotated[
        Path | None, Option(help="Default: $MLSF_KERNELS, or else a folder of the installation.")
    ] = None,
) -> None:
    """Build the CPU kernels, so that no start has to compile them or to load Numba."""
    from mlsf_perception.kernels.build import library_for
    from mlsf_tools.kernel_exercise import exercise

    console.out.print(f"The kernels are in {library_for(exercise, cpu, out)}")
