"""Systems for the benchmarks and the tests: a module and a config each, as a user writes them."""

from pathlib import Path


def config(name):
    """The path of the named system's config."""
    return Path(__file__).with_name(f"{name}.yaml")
