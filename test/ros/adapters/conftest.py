from contextlib import ExitStack

import pytest


@pytest.fixture
def bench(tmp_path):
    """Starts an adapter on the bench, with the arguments of ``bench_for``."""
    from support.bench import bench_for

    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(
            bench_for(tmp_path, *arguments, **options)
        )
