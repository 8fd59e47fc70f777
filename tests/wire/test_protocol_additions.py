"""The messages that version 0.4.0 added to protocol 1 get the replies that they got then."""

from tests.fixtures.released.compare import assert_keeps
from tests.fixtures.released.protocol_lines import (
    ADDITIONS,
    Connections,
    paused_serve_arguments,
    recorded_lines,
)
from tests.support import server_process


def without_wording(request, reply):
    if not request.get("dry_run"):
        return reply
    return {**reply, "result": {key: list(map(type, lines)) for key, lines in reply["result"].items()}}


def test_the_recorded_conversation_gets_the_same_replies(tmp_path):
    with (
        server_process(*paused_serve_arguments(tmp_path), cwd=tmp_path) as (_, address),
        Connections(address) as connections,
    ):
        for number, line in enumerate(recorded_lines(ADDITIONS), start=1):
            request = line["request"]
            reply = connections.exchange(line["connection"], request)
            now, then = (without_wording(request, own) for own in (reply, line["reply"]))
            assert_keeps(now, then, f"line {number}: {request['op']}")
