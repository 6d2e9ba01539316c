"""Finds the shipped models and config in a pip install, a checkout or a colcon install."""

from pathlib import Path

from mlsf_core.errors import InputError


def resource(name: str) -> Path:
    """The shipped file or folder `name`, such as "config/topologies.yaml"."""
    package = Path(__file__).absolute().parent
    roots = [package / "share", *(folder / "share" / "mlsf" for folder in package.parents)]
    if (package.parent / "package.xml").exists():
        roots.insert(0, package.parent)
    for root in roots:
        if (root / name).exists():
            return root / name
    raise InputError(f"{name}: missing from this installation of mlsf")


def file_or_shipped(name: str | Path, folder: str, suffix: str) -> Path:
    """The path of a user's file, or of the shipped file for a bare name such as "paper"."""
    path = Path(name).expanduser()
    if path.is_file() or len(path.parts) != 1:
        return path
    shipped = resource(folder) / f"{path.name.removesuffix(suffix)}{suffix}"
    return shipped if shipped.exists() else path
