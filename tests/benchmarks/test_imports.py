import importlib

import pytest

from tests.benchmarks.__main__ import LONG, NAMES


@pytest.mark.parametrize("name", NAMES + LONG)
def test_a_benchmark_still_finds_what_it_imports(name):
    assert callable(importlib.import_module(f"tests.benchmarks.{name}").main)
