"""Config files as people save them, and files that must be refused."""

import re
from textwrap import dedent, indent

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import FIXTURES

from mr_vmpc import ConfigError
from mr_vmpc.settings import load

SAMPLE = FIXTURES / "config_v1.yaml"
TEXT = SAMPLE.read_text()
BARE = dedent(TEXT.partition("ros__parameters:\n")[2])
FIRST, SECOND = BARE.partition("micro_steps")[0], "micro_steps" + BARE.partition("micro_steps")[2]
EXPECTED = yaml.safe_load(BARE)
fuzz = settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "my.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return {k: list(v) if isinstance(v, tuple) else v for k, v in load(path).given.items()}

    return read


def under(node, body):
    return f"{node}:\n  ros__parameters:\n{indent(body, '    ')}"


FORMS = {
    "version 1": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "exponent with no point": TEXT.replace("0.0001", "1e-4").replace("0.01", "1E-2"),
    "integers among floats": TEXT.replace("2.0", "2").replace("steps: 5", "steps: 5.0"),
    "quoted numbers": TEXT.replace("0.01", '"0.01"').replace(".inf", "inf").replace("false", "No"),
    "comments in any script": "# 高度 высота ارتفاع 🚁\u2028x\x85y\n" + TEXT,
    "a comment in a code page": "# Höhe…\n".encode("cp1252") + TEXT.encode(),
    "pasted spaces": TEXT.replace("  ", "\xa0\xa0"),
    "document marks": f"%YAML 1.1\n---\n{TEXT}...\n---\n",
    "no header": BARE,
    "half a header": "ros__parameters:\n" + indent(BARE, " "),
    "a node's name": under("controller", BARE),
    "a namespace": "drone:\n" + indent(under("controller", BARE), "  "),
    "two nodes": under("/**", FIRST) + under("/drone/controller", SECOND + "micro_dt: 1e-2\n"),
    "an anchor": "a: &all\n  ros__parameters:\n" + indent(BARE, "    ") + "b:\n  <<: *all\n",
    "ROS's own": under("a", BARE + "start_type_description_service: true\nconfig: ''\n"),
    "a list as ROS's text": TEXT.replace("[.inf, 2.0", "'[.inf, 2").replace("f]", "f]'"),
    "block lists": yaml.safe_dump(EXPECTED),
    "a matrix by rows": TEXT.replace("[.inf, 2.0, 1.0, 3", "[[.inf, 2, 1], [3").replace(
        "f]", "f]]"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_what_pyyaml_reads_from_the_plain_one(read, form):
    assert read(FORMS[form]) == EXPECTED


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(9))
REFUSED = {
    "duplicate": ("horizon: 1\nseed: 2\nhorizon: 3", ":3: 'horizon' is also set on line 1"),
    "sections differ": (under("a", "seed: 1\n") + under("b", "seed: 2"), ":6: seed .* line 3"),
    "misspelt": ("seed: 1\n\nhorizn: 2", ":3: unknown .* did you mean 'horizon'"),
    "header misspelt": ("/**:\n  ros_parameters:\n    seed: 1", ":1: .*two underscores"),
    "decimal comma": ("micro_dt: 0,01", ":1: micro_dt .* decimals with a point"),
    "octal": ("horizon: 030", ":1: horizon: .* octal"),
    "sexagesimal": ("duration: 1:30", ":1: duration must be a number"),
    "no value": ("seed: 1\nhorizon:", ":2: horizon has no value"),
    "tabs": ("a:\n\tros__parameters: {}", ":2: .* not tabs"),
    "open bracket": ("target: [1, 2\nseed: 1", ":2: not valid YAML.* line 1"),
    "code page in a value": ("system: größe.py:x".encode("cp1252"), ":1: system: .* UTF-8"),
    "two documents": ("seed: 1\n---\nseed: 2", ":3: a second YAML document"),
    "python tag": ("seed: !!python/tuple [1]", ":1: the tag .* not supported"),
    "later version": ("novelty: 1\nconfig_version: 2", ":2: config_version .* update mr_vmpc"),
    "no file beneath": ("seed: 1\nconfig: gone.yaml", ":2: config: .* neither a file"),
    "a list beneath": ("config: [quad]", ":1: config: a config is a path"),
    "empty": ("# nothing\n", ":1: no parameters"),
    "binary": (bytes(range(256)), " is not a text file"),
    "too large": ("#" * 2**20 + "\nseed: 1", " is past the limit of 1 MiB"),
    "too deep": ("seed: " + "[" * 17 + "]" * 17, ":1: nested past the limit of 16"),
    "far too deep": ("seed: " + "[" * 500_000, ":1: .*nest"),
    "aliases that multiply": (LAUGHS, r":\d: past the limit of 100000 values"),
    "an alias of itself": ("target: &a [*a]", ":1: .* no earlier anchor"),
    "horizon": ("horizon: 1e9", ":1: horizon must be at most"),
    "micro steps": ("micro_steps: 1000", ":1: micro_steps must be at most"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_file_the_line_and_the_cause(read, case):
    content, message = REFUSED[case]
    with pytest.raises(ConfigError, match=r"my\.yaml" + message):
        read(content)


def test_a_system_file_is_relative_to_the_config_and_an_override_is_not(read, tmp_path):
    assert read("system: models/a.py:b")["system"] == f"{tmp_path.resolve()}/models/a.py:b"
    assert load(tmp_path / "my.yaml", system="a.py:b")["system"] == "a.py:b"


def test_a_file_overrides_the_one_that_it_names(read, tmp_path):
    (tmp_path / "base.yaml").write_text("config: quad\nseed: 3\nhorizon: 9\nduration: 2")
    read("config: base.yaml\nhorizon: 11\nduration: null")
    expected = load("quad", seed=3, horizon=11, duration=None)
    assert load(tmp_path / "my.yaml").given == expected.given


def test_a_file_may_name_itself(read):
    assert read("config: my.yaml\nseed: 3") == {"seed": 3}


def loads_or_is_refused_in_one_line(read, content):
    try:
        values = read(content)
    except ConfigError as error:
        assert re.fullmatch(r".*my\.yaml[: ].{1,400}", str(error))
    else:
        assert read(yaml.safe_dump(values or {"seed": None})) == values


PIECES = [
    *"[]{},:-?&*!|>'\"#%@`\t\n \\",
    ": ",
    "- ",
    "&a ",
    "*a",
    "<<: ",
    "---\n",
    "~",
    '"\\ud800"',
]


@fuzz
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 9), st.sampled_from(PIECES))))
def test_fuzz_edits(read, edits):
    text = under("/**", BARE)
    for place, cut, piece in edits[:4]:
        place %= len(text)
        text = text[:place] + piece + text[place + cut :]
    loads_or_is_refused_in_one_line(read, text)


@fuzz
@given(st.binary() | st.text().map(lambda text: f"seed: {text}".encode("utf-16")))
def test_fuzz_bytes(read, data):
    loads_or_is_refused_in_one_line(read, data)


@fuzz
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=5),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\n"), max_size=8),
)
def test_fuzz_numbers_survive_exactly_beside_any_comment(read, numbers, encoding, comment):
    text = f"/**:\n ros__parameters:\n  state_max: {numbers} #{comment}\r\n"
    assert read(text.encode(encoding)) == {"state_max": numbers}
