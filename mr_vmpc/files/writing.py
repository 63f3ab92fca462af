"""Writes that either complete or leave the old file as it was."""

import contextlib
import os
from pathlib import Path

from mr_vmpc.errors import ConfigError


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Write text as UTF-8, or bytes, making the folder if need be. Failure is a ConfigError."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{os.urandom(8).hex()}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise ConfigError(f"{path} is not a regular file; choose another name")
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def make_folder(path: str | Path) -> Path:
    """Make an output folder. Called before the work, so that a bad name wastes none of it."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError(0, "Permission denied")
    except OSError as error:
        raise _unwritable(path, error) from None
    return Path(path)


def _unwritable(path: str | Path, error: OSError) -> ConfigError:
    return ConfigError(f"{path} cannot be written ({error.strerror}); choose another place")
