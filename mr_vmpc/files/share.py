"""The package's own data: beside the source in a checkout, under ``share`` once installed."""

import sys
from pathlib import Path
from xml.etree import ElementTree

from mr_vmpc.errors import ConfigError


def share_folder() -> Path:
    """The folder that holds package.xml, config/ and launch/."""
    root = Path(__file__).resolve().parents[2]
    prefixes = [root, *root.parents, Path(sys.prefix)]
    for folder in [root, *(prefix / "share" / "mr_vmpc" for prefix in prefixes)]:
        if (folder / "package.xml").is_file():
            return folder
    raise ConfigError(f"share/mr_vmpc is missing above {root}; install mr_vmpc again")


def version() -> str:
    """The release number, which is written in package.xml and nowhere else."""
    return ElementTree.parse(share_folder() / "package.xml").findtext("version", "")
