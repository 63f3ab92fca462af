"""CSV tables as people save them, and writes that lose nothing."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mr_vmpc import ConfigError
from mr_vmpc.files import write_atomically
from mr_vmpc.files.table import read_columns

COLUMNS = {"time": ("t",), "accel_z": (), "landed": ()}
PLAIN = "time,accel_z\n0.5,-9.81\n1200.25,0.0001\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_columns(path, COLUMNS, optional=["landed"])

    return read


FORMS = {
    "plain": PLAIN,
    "semicolons and decimal commas": GERMAN,
    "a spreadsheet's Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a separator line": ("sep=;\n" + GERMAN).encode("utf-8-sig"),
    "a title in a code page": ("Flug über Köln, time, Nr. 3\n\n" + GERMAN).encode("cp1252"),
    "order, case and other columns": 'Note, Accel Z ,T\n"a, b\nc",-9.81,.5\n,1E-4,1200.25',
    "empty rows and comments": "\n,\n" + PLAIN.replace("\n", "\n,\n# a pause\n\n"),
    "two logs joined": "time,accel_z\n0.5,-9.81\n\ufefftime,accel_z\n1200.25,0.0001\n",
    "quoted decimal commas": 'time,accel_z\n"0,5","\u22129,81"\n"1200,25","1e-4"',
    "thousands": GERMAN.replace("1200", "1.200"),
    "aligned by spaces": "# time  accel_z\n  0.5    -9.81 \n1200.25 0.0001\n",
    "a row about other columns": "time,accel_z,mode\n-,-,x\n0.5,-9.81,x\n1200.25,0.0001,x",
    "trailing separators": PLAIN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_numbers(read, form):
    columns = {name: values.tolist() for name, values in read(FORMS[form]).items()}
    assert columns == {"time": [0.5, 1200.25], "accel_z": [-9.81, 0.0001]}


def test_an_empty_cell_is_nan_and_an_optional_column_is_read_if_there(read):
    columns = read("time;accel_z;landed\n1,250;;1\n0,5;NaN;0")
    np.testing.assert_equal(
        columns, {"time": [1.25, 0.5], "accel_z": [np.nan] * 2, "landed": [1, 0]}
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time;accel_z\n1,250;3", ":2: .* decimals or thousands"),
        ("time;accel_z\n0,5;1\n0.7;1", ":3: .* on line 2 differ in decimal mark"),
        ("time,accel_z\n0,5,9,81", ":2: 4 cells under 2 headings; if decimals are commas"),
        ("time,accel_z\n1,2\n3", ":3: 1 cells under 2"),
        ("time,accel_z\n\n1,high", ":3: accel_z is 'high'"),
        ("time,accel_z\n#DIV/0!,1", ":2: time is '#DIV/0!'"),
        ("time,accel_z,time\n1,2,3", ":1: columns 1 .* and 3 .* both give time"),
        ("time,accel_y\n1,2", ":1: no column is headed 'accel_z'"),
        ('time,accel_z,note\n1,2,"open\n3,4,x\n', r":\d: .*quote"),
        ("time,accel_z\n", ":1: no rows"),
        ("", ":1: no column"),
    ],
)
def test_a_refusal_names_the_file_the_line_and_the_cause(read, content, message):
    with pytest.raises(ConfigError, match=r"log\.csv" + message):
        read(content)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(",;\t"), st.text('019.,;-e" \t\n#x', max_size=20))
def test_fuzz_rows(read, delimiter, rows):
    try:
        columns = read(f"time{delimiter}accel_z\n{rows}")
    except ConfigError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert 1 <= len(columns["time"]) == len(columns["accel_z"]) <= rows.count("\n") + 1


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "new" / "a.txt"
    write_atomically(path, "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ConfigError, match=r"a\.txt cannot be written \(No space"):
        write_atomically(path, "new")
    assert [p.read_text() for p in path.parent.iterdir()] == ["old"]


def test_a_write_keeps_links_and_permissions_and_replaces_only_files(tmp_path):
    path, link = tmp_path / "a", tmp_path / "link"
    path.touch(mode=0o600)
    link.symlink_to(path)
    write_atomically(link, b"new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ConfigError, match="not a regular file"):
        write_atomically(tmp_path / "pipe", "text")
