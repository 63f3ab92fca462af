"""The disk cache of compiled code and terminal designs.

An entry is a header line with the format version and a checksum, then the bytes. Its name is a
digest of all that it depends on, this package's numerical source included. Any entry can be made
again, so one that is damaged, of another version or cannot be written costs only time.
"""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fcntl import LOCK_EX, flock
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.files import write_atomically

_FORMAT = b"mr_vmpc cache 1"


def directory() -> Path:
    """$MR_VMPC_CACHE, or mr_vmpc in the user's cache folder."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("MR_VMPC_CACHE") or Path(base) / "mr_vmpc")


@cache
def source(*patterns: str) -> str:
    """A digest of the package's files that match these patterns."""
    root = Path(__file__).parents[1]
    return key(*(path.read_bytes() for p in patterns for path in sorted(root.glob(p))))


def key(*parts: Any) -> str:
    """A digest of arrays, and of anything else by its repr."""
    exact = [(p.shape, p.tolist()) if isinstance(p, np.ndarray) else p for p in parts]
    return hashlib.sha256(repr(exact).encode()).hexdigest()[:32]


def fetch(name: str, make: Callable[[], bytes]) -> bytes:
    """The entry's bytes, made and stored if need be. Of several processes, only one makes it."""
    path = directory() / name
    if (content := _read(path)) is not None:
        return content
    with _turn(path):
        if (content := _read(path)) is None:
            content = make()
            try:
                write_atomically(path, _header(name, content) + b"\n" + content)
            except (OSError, ValueError):
                logging.getLogger("mr_vmpc").warning(
                    "cannot write to %s, so the next start will be slow too; "
                    "set MR_VMPC_CACHE to a writable folder",
                    path.parent,
                )
    return content


def _header(name: str, content: bytes) -> bytes:
    return _FORMAT + b" " + hashlib.sha256(name.encode() + content).hexdigest().encode()


def _read(path: Path) -> bytes | None:
    try:
        header, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if header == _header(path.name, content) else None


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    with ExitStack() as held:
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            flock(held.enter_context(open(f"{path}.lock", "ab")), LOCK_EX)
        yield
