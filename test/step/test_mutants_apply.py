"""The deliberate errors of test/mutants.py still have their places in the source."""

import ast

import pytest
from mutants import MUTANTS, ROOT, TESTS


@pytest.mark.parametrize("name", MUTANTS)
def test_the_mutation_still_applies(name):
    mutant = MUTANTS[name]
    assert mutant.applied() is not None, "its line has changed; make the same error in the new one"
    assert ast.dump(ast.parse(mutant.applied())) != ast.dump(
        ast.parse(mutant.path(ROOT).read_text())
    )


def test_the_tests_that_are_to_catch_them_exist():
    assert all((ROOT / "test" / "step" / f"test_{name}.py").exists() for name in TESTS)
