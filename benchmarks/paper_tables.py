"""Run `mr-vmpc reproduce`, and put its tables and figures into the manual's page on the paper."""

import shutil
import tempfile
from pathlib import Path

from harness import ROOT, page  # isort: skip

from mr_vmpc import cli

PAGE = ROOT / "docs" / "paper.md"
BLOCKS = ("convergence", "table_1", "nlp", "energy", "floor")


def publish(folder, write):
    sections = (folder / "results.md").read_text().split("\n## ")[1:]
    for block, section in zip(BLOCKS, sections, strict=True):
        page.publish(block, section.partition("\n")[2].strip(), write, PAGE)
    for picture in folder.glob("*.png") if write else ():
        shutil.copy(picture, PAGE.with_suffix(""))


def main():
    arguments = page.parser(__doc__, PAGE).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if status := cli.main(["reproduce", "--out", folder]):
            raise SystemExit(status)
        publish(Path(folder), arguments.write)


if __name__ == "__main__":
    main()
