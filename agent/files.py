"""Writing files so that a reader sees the old content or the new, never half."""

import contextlib
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agent.errors import RunError
from agent.transport.wire import Bytes


def write_atomically(
    path: Path, pieces: Sequence[Bytes], mode: int = 0o666, scrap: Path | None = None
) -> None:
    """`scrap` is a file to use up: writing over its pages is twice as quick as getting new ones."""
    draft = scrap or _draft_of(path)
    flags = os.O_WRONLY | os.O_CREAT | (0 if scrap else os.O_EXCL)
    try:
        with os.fdopen(os.open(draft, flags, mode), "wb") as file:
            # Unless its space was reserved, ext4 flushes a file that replaces another, at once.
            with contextlib.suppress(AttributeError, OSError):
                os.posix_fallocate(file.fileno(), 0, sum(map(len, pieces)))
            file.writelines(pieces)
            if scrap:
                file.truncate()
        draft.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def keep_as_scrap(path: Path) -> Path | None:
    """A second name for a file that is about to be replaced, if it exists and can have one."""
    scrap = _draft_of(path)
    try:
        os.link(path, scrap)
    except OSError:
        return None
    return scrap


def _draft_of(path: Path) -> Path:
    # A name of its own: agents that share a folder all write the same result.json.
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.draft")


def remove_drafts(folder: Path) -> None:
    """Those that a killed writer left. Only for a folder in which nobody else writes."""
    for draft in folder.glob(".*.draft"):
        with contextlib.suppress(OSError):
            draft.unlink()


def cannot_write(path: Path, error: OSError) -> RunError:
    return RunError(f"Cannot write {path}: {(error.strerror or str(error)).lower()}.")


def write_json(path: Path, value: Any, indent: int | None = 1) -> None:
    text = json.dumps(plain(value), indent=indent, ensure_ascii=False, allow_nan=False)
    write_atomically(path, [text.encode(), b"\n"])


def plain(value: Any) -> Any:
    """As JSON can hold it: arrays as lists, and null for what is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else value
