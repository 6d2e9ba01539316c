"""Reading what people edit and writing whole results, with errors that name the file."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from mlsf_core import limits
from mlsf_core._yaml import load_yaml
from mlsf_core.errors import InputError, naming


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from error


def size_of_file(path: Path) -> int:
    with _explained(path), path.open("rb") as file:
        return os.fstat(file.fileno()).st_size


def read_start(path: Path, size: int) -> bytes:
    with _explained(path), path.open("rb") as file:
        return file.read(size)


def read_bytes(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> bytes:
    """A file past the limit is refused unread."""
    with _explained(path), naming(path), path.open("rb") as file:
        limit.check(path.stat().st_size)
        # A pipe or a device states no size, and may never end.
        content = file.read(-1 if path.is_file() else limit.most + 1)
        limit.check(len(content))
        return content


def read_text(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> str:
    """The file's text, whichever byte-order mark and line ends its editor wrote."""
    data = read_bytes(path, limit)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not UTF-8 text (byte {error.start})") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """The words of each line that has any, with its line number."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    return [(number, line.split()) for number, line in lines if line.strip()]


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.YAML_SIZE)
    try:
        with naming(path):
            content = load_yaml(text.expandtabs(2))
    except yaml.MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        raise InputError(f"{path}:{line} {error.problem}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not YAML text") from error
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected 'key: value' lines")
    return content


def require_folder(path: Path) -> Path:
    if not path.is_dir():
        raise InputError(f"{path}: {'not a folder' if path.exists() else 'no such folder'}")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the file's place once it is whole."""
    target = path.resolve()
    draft = target.with_name(f".{os.getpid()}.{target.name}")
    with _explained(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout
            yield path
            return
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes) -> None:
    """On a full disk, the file stays as it was."""
    with replacing(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def append_line(path: Path, line: str) -> None:
    """On a full disk, no part of the line stays."""
    with _explained(path):
        size = path.stat().st_size if path.exists() else 0
        try:
            with path.open("a", encoding="utf-8") as file:
                print(line, file=file)
        except OSError:
            if size:
                os.truncate(path, size)
            elif path.is_file():
                path.unlink()
            raise
