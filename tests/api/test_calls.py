import inspect

import pytest

from adept_actors import BlockingController, Controller
from adept_actors.api._calls import READING, WAITING
from adept_actors.wire import BlockingRemoteController


@pytest.mark.parametrize("way_in", [Controller, BlockingController, BlockingRemoteController])
def test_each_way_in_shows_every_calls_signature_and_docstring(way_in):
    for name, call in {**WAITING, **READING}.items():
        method = getattr(way_in, name)
        assert inspect.signature(method).parameters == inspect.signature(call).parameters
        assert method.__doc__ == call.__doc__ is not None
        assert inspect.iscoroutinefunction(method) == (way_in is Controller and name in WAITING)
