"""Files that end in their own checksum, since damaged machine code kills whoever loads it."""

import hashlib
import uuid
from pathlib import Path

_DIGEST_SIZE = 32


def read_sealed(path: Path) -> bytes | None:
    """None if the file is missing, unreadable or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    content, digest = data[:-_DIGEST_SIZE], data[-_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == digest else None


def write_sealed(path: Path, content: bytes) -> None:
    """Replaces the file at once, so that a process that has the old one mapped runs on."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content + hashlib.sha256(content).digest())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
