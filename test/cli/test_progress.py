"""The progress bar, on a terminal and off one."""

import io
import sys

from mr_vmpc.cli.options import progress_bar

STEPS = [("compiling", 0), ("compiling", 0), ("flying", 1), ("flying", 3), ("flying", 4.2)]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown_on(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar(4.0) as show:
        for step in STEPS:
            show(*step)
    return stream.getvalue()


def test_a_terminal_gets_one_line_that_is_cleared(monkeypatch):
    text = shown_on(Terminal(), monkeypatch)
    assert "\n" not in text and "3.0/4 s  flying" in text and "4.2" not in text
    assert not text.rstrip("\r").rpartition("\r")[2].strip()


def test_a_file_gets_each_text_once(monkeypatch):
    assert shown_on(io.StringIO(), monkeypatch) == "compiling\nflying\n"
