"""Mappings and Series mean the same over the socket as in the controller's own process."""

import collections
import types

import pytest

from adept_actors import InputError, SubmitError, connect, open_blocking_controller
from tests.wire.serving import CHAIN, TOKEN, serving

NAMES = list(CHAIN.checks)
MAPPINGS = [dict, collections.UserDict, collections.OrderedDict, types.MappingProxyType, collections.ChainMap]


@pytest.fixture
def both():
    """A client and a local controller. The client must keep its first connection."""
    with (
        serving() as address,
        connect(str(address), token=TOKEN) as client,
        open_blocking_controller(CHAIN) as local,
    ):
        connection = client._link._socket
        yield client, local
        assert client._link._socket is connection


def outcome(controller, **given):
    arguments = {"counts": [90] * len(NAMES), "rounds": 1000, **given}
    try:
        controller.submit(controller.next_setting().id, **arguments)
    except SubmitError as error:
        return str(error)
    return "accepted"


@pytest.mark.parametrize("argument", ["counts", "rounds"])
@pytest.mark.parametrize("mapping", MAPPINGS)
def test_keys_that_are_not_names_get_the_local_error(both, argument, mapping):
    client, local = both
    places = range(len(NAMES))
    for keys in (
        places,
        [n + 0.5 for n in places],
        [(n,) for n in places],
        [name.encode() for name in NAMES],
        [*NAMES[1:], None],
        [*NAMES, 2**70],
    ):
        given = {argument: mapping(dict.fromkeys(keys, 100))}
        assert outcome(client, **given) == outcome(local, **given) != "accepted"
    assert outcome(client, **{argument: mapping(dict.fromkeys(NAMES, 100))}) == "accepted"


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_a_mapping_in_any_other_place_is_refused(both, mapping):
    values = mapping(dict.fromkeys(range(len(CHAIN.parameters)), 0.0))
    client, _ = both
    assert outcome(client, applied=values) != "accepted"
    assert outcome(client, counts=dict.fromkeys(NAMES, values)) != "accepted"
    assert outcome(client, counts=[values] * len(NAMES)) != "accepted"
    with pytest.raises(InputError, match="not a string"):
        client.next_setting(current=values)


def test_a_series_is_read_as_it_is_locally(both):
    series = pytest.importorskip("pandas").Series
    client, local = both
    for given, accepted in (
        ({"counts": series(90, range(len(NAMES)))}, True),
        ({"counts": series(90, NAMES[::-1]), "rounds": series(1000, NAMES)}, True),
        ({"applied": series(0.0, [own.name for own in CHAIN.parameters])}, True),
        ({"counts": series(90, [*NAMES[1:], 0])}, False),
        ({"counts": series([], dtype=float)}, False),
    ):
        result = outcome(client, **given)
        assert (result, result == "accepted") == (outcome(local, **given), accepted)
