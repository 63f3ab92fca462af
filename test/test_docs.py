"""The README and the manual: their code runs, their links lead somewhere, and the API is all there.

A page's Python blocks share their names.
"""

import pkgutil
import re
import shutil
import textwrap
from pathlib import Path

import pytest
from support.signatures import arguments

import mr_vmpc

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^ *```(?:python3?|py) *\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
TEXTS = {
    page: page.read_text(encoding="utf-8")
    for page in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")])
}
PAGES = [page for page, text in TEXTS.items() if BLOCK.search(text)]
SLOW = {"embedding.md": pytest.mark.slow}
REFERENCE = TEXTS[ROOT / "docs" / "api.md"]


def test_blocks_are_found():
    assert {ROOT / "README.md", ROOT / "docs" / "your-system.md"} <= set(PAGES)


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=SLOW.get(page.name, ())) for page in PAGES]
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    for folder in ("config", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text, names = TEXTS[page], {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # a traceback gives the page's line
        exec(compile(padding + textwrap.dedent(block[1]), page, "exec"), names)


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", TEXTS[page], flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Each local link as a path and an anchor."""
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_no_link_is_dead():
    dead = [
        f"{page.name}: {path.name}#{anchor}"
        for page in TEXTS
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not dead


def test_the_readme_leads_to_every_page():
    readme = ROOT / "README.md"
    assert set(TEXTS) - {path for path, _ in links(readme)} == {readme}


def listed(heading):
    """What the first column names, in the reference's section that has this in its heading."""
    (section,) = [part for part in REFERENCE.split("\n## ") if heading in part.split("\n")[0]]
    return set(re.findall(r"`(.+?)`", " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))))


@pytest.mark.parametrize("name", mr_vmpc.__all__)
def test_the_reference_lists_just_the_members_of_a_class(name):
    kind = getattr(mr_vmpc, name)
    members = {*vars(kind), *getattr(kind, "__dataclass_fields__", ())}
    spelled = {
        member + arguments(value) if callable(value := getattr(kind, member, None)) else member
        for member in members
        if member[0] != "_"
    }
    constructors = {entry for entry in listed(f"`{name}`") if entry.startswith(f"{name}(")}
    assert listed(f"`{name}`") - constructors == spelled
    assert all(entry == name + arguments(kind) for entry in constructors)


def test_the_reference_lists_whatever_else_the_manual_imports():
    others = listed("From other modules")
    imports = re.findall(r"^ *from (mr_vmpc\.\S+) import (.*)", "".join(TEXTS.values()), re.M)
    assert {f"{home}.{name}" for home, names in imports for name in names.split(", ")} <= others
    assert all(map(pkgutil.resolve_name, others))
