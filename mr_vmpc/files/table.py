"""Columns of numbers from a CSV file, as a logger or a spreadsheet in any locale saved it."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import MEBIBYTE, quoted, read_text

MAX_BYTES = 256 * MEBIBYTE
MAX_TITLE_LINES = 50

_DELIMITERS = ",;\t| "
_BLANKS = ("", "na", "n/a", "#n/a", "null", "none", "-")
_COMMENT = re.compile(r"#(?!(N/A|NV|[A-Z/0]+[!?])$)")  # but not a spreadsheet's #DIV/0!
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' \xa0\u202f\u2019])\d{3}(\1\d{3})*(?:(?!\1)[.,]\d*)?")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The cells under a header: ``cells[name][k]`` stands on line ``lines[k]`` of ``path``."""

    path: str | Path
    lines: list[int]
    cells: dict[str, list[str]]

    def numbers(self, names: Collection[str]) -> dict[str, Array]:
        """These columns as floats, with NaN for an empty cell.

        The decimal mark is the one that the file shows. If every mark could as well separate
        thousands, a point is decimal and a comma is refused.
        """
        mark = self._decimal_mark(names)
        return {name: self._column(name, mark) for name in names}

    def _decimal_mark(self, names: Collection[str]) -> str:
        if not any("," in cell for name in names for cell in self.cells[name]):
            return "."
        shown: dict[str, tuple[int, str]] = {}
        doubtful = (0, "")
        for name in names:
            for line, cell in zip(self.lines, self.cells[name], strict=True):
                marks = re.findall("[.,]", cell)
                if _THOUSANDS.fullmatch(cell):
                    doubtful = (line, cell) if "," in cell else doubtful
                elif marks and marks.count(marks[-1]) == 1:
                    shown.setdefault(marks[-1], (line, cell))
        if len(shown) == 2:
            (first, one), (second, other) = sorted(shown.values())
            cause = f"{quoted(other)} and {quoted(one)} on line {first} differ in decimal mark"
            raise ConfigError(f"{self.path}:{second}: {cause}; use one throughout")
        if not shown and doubtful[0]:
            raise ConfigError(
                f"{self.path}:{doubtful[0]}: the comma in {quoted(doubtful[1])} may mark decimals "
                "or thousands; save with decimal points and no thousands separator"
            )
        return next(iter(shown), ".")

    def _column(self, name: str, mark: str) -> Array:
        values = np.full(len(self.lines), np.nan)
        for k, cell in enumerate(self.cells[name]):
            if cell.lower() in _BLANKS:
                continue
            text = cell.replace("\u2212", "-")
            if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != mark:
                text = text.replace(grouped[1], "")
            try:
                values[k] = float(text.replace(mark, "."))
            except ValueError:
                raise ConfigError(
                    f"{self.path}:{self.lines[k]}: {name} is {quoted(cell)}, which is not a "
                    "plain number; correct it or remove the row"
                ) from None
        return values


def read_columns(
    path: str | Path, columns: Mapping[str, Sequence[str]], optional: Collection[str] = ()
) -> dict[str, Array]:
    """``read_table``, with every column as floats."""
    table = read_table(path, columns, optional)
    return table.numbers(table.cells)


def read_table(
    path: str | Path, columns: Mapping[str, Sequence[str]], optional: Collection[str] = ()
) -> Table:
    """Find each column by its name, or by one of its aliases. Other columns are ignored.

    So are the letter case and spacing of a heading, titles above the header, empty rows, comments
    that start with ``#``, and repeats of the header. An optional column may be absent.
    """
    lines = read_text(path, MAX_BYTES).split("\n")
    delimiter, (start, header) = _find_header(path, lines, columns, optional)
    places = _places(header, columns)
    for name, found in places.items():
        if len(found) > 1:
            both = " and ".join(f"{k + 1} ({quoted(header[k])})" for k in found[:2])
            raise ConfigError(f"{path}:{start}: columns {both} both give {name}; keep one")
    table = Table(path, [], {name: [] for name in places})
    width = max(k for k, cell in enumerate(header) if cell) + 1
    for line, row in _rows(path, lines, delimiter, start):
        if row == header or _COMMENT.match(row[0]):
            continue
        if any(row[len(header) :]):
            raise ConfigError(
                f"{path}:{line}: {len(row)} cells under {width} headings; if decimals are "
                "commas, separate the cells with semicolons"
            )
        if len(row) <= max(found[0] for found in places.values()):
            raise ConfigError(
                f"{path}:{line}: {len(row)} cells under {width} headings; complete or remove it"
            )
        if all(row[found[0]].lower() in _BLANKS for found in places.values()):
            continue
        table.lines.append(line)
        for name, (place,) in places.items():
            table.cells[name].append(row[place])
    if not table.lines:
        raise ConfigError(f"{path}:{start}: no rows under the header; check the export")
    return table


def _rows(path: str | Path, lines: list[str], delimiter: str, start: int) -> Iterator[Row]:
    reader = csv.reader(
        (line + "\n" for line in islice(lines, start, None)),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any("\n" in cell for cell in row[-1:]) and reader.line_num + start == len(lines):
                raise csv.Error("a quote is never closed")
            if any(cells):
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise ConfigError(f"{path}:{start + reader.line_num}: {error}; check its quotes") from None


def _find_header(
    path: str | Path,
    lines: list[str],
    columns: Mapping[str, Sequence[str]],
    optional: Collection[str],
) -> tuple[str, Row]:
    """The line and delimiter that show the most columns. A title may well mention them too."""
    best: tuple[tuple[int, int, bool], str, Row] = ((0, 0, False), ",", (1, []))
    for number, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        for delimiter in _DELIMITERS:
            try:
                _, row = next(_rows(path, [line.lstrip("# ")], delimiter, 0))
            except (ConfigError, StopIteration):
                continue
            found = _places(row, columns).keys()
            score = len(found - set(optional)), len(found), delimiter != " "
            if score > best[0]:
                best = score, delimiter, (number + 1, row)
    _, delimiter, (start, header) = best
    found = _places(header, columns).keys()
    for name in columns:
        if name not in found and (name not in optional or not found):
            spellings = " or ".join(map(repr, dict.fromkeys([name, *columns[name]])))
            raise ConfigError(
                f"{path}:{start}: no column is headed {spellings} in {quoted(header, 120)}; "
                "add it, or rename a heading"
            )
    return delimiter, (start, header)


def _places(header: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    keys = [_key(heading) for heading in header]
    places = {}
    for name, aliases in columns.items():
        wanted = {_key(spelling) for spelling in (name, *aliases)}
        found = [k for k, key in enumerate(keys) if key in wanted]
        if found:
            places[name] = [k for k in found if header[k] == name] or found
    return places


def _key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "", heading.lstrip("#%")).casefold()
