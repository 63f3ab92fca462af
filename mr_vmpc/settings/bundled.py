"""The bundled configs, which go by name wherever a path would do."""

import os
from pathlib import Path

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.share import share_folder
from mr_vmpc.files.text import quoted
from mr_vmpc.settings.checking import suggestion


def bundled_configs() -> dict[str, Path]:
    """Each bundled config by name, such as ``quad``. One in a subfolder is ``folder/name``."""
    folder = share_folder() / "config"
    paths = sorted(folder.rglob("*.yaml"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def find_config(name: str | os.PathLike[str]) -> Path:
    """The file at this path or, if there is none, the bundled config of this name."""
    if not isinstance(name, (str, os.PathLike)):
        raise ConfigError(f"a config is a path or a bundled name, not {quoted(name)}")
    path = os.path.expanduser(name)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    bundled = bundled_configs()
    stem = path.removesuffix(".yaml").removeprefix("config/")
    matches = [key for key in bundled if key.rpartition("/")[2] == stem]
    if stem in bundled or len(matches) == 1:
        return bundled[stem if stem in bundled else matches[0]]
    hint = suggestion(stem, bundled) or f"the bundled ones are {', '.join(bundled)}"
    raise ConfigError(f"{quoted(path, 200)} is neither a file nor a bundled config; {hint}")
