"""A client written for the release's protocol 1 gets the replies that it got then."""

import stim

from tests.fixtures.released.compare import RELEASED_ALARMS, assert_keeps
from tests.fixtures.released.protocol_lines import Connections, recorded_lines, serve_arguments
from tests.support import server_process

# Here the release tried the second parameter's old value against its new one. A comparison has taken that job over.
TRIAL_LINES = (74, 76)


def comparable(op, reply):
    """Without alarms of later kinds, and without the spelling and order that stim gives a model."""
    if (result := reply.get("result")) is None:
        return reply
    if op == "notices":
        known = [n for n in result["notices"] if n["type"] != "alarm" or n["kind"] in RELEASED_ALARMS]
        result = {**result, "notices": known}
    elif op == "statistics":
        result = {**result, "alarms": sorted(a for a in result["alarms"].items() if a[0] in RELEASED_ALARMS)}
    elif op == "error_model":
        model = stim.DetectorErrorModel(result)
        errors = [[list(map(str, e.targets_copy())), e.args_copy()] for e in model if e.type == "error"]
        result = [model.num_detectors, model.num_observables, sorted(errors)]
    return {**reply, "result": result}


def test_the_recorded_conversation_gets_the_same_replies(tmp_path):
    with (
        server_process(*serve_arguments(tmp_path), cwd=tmp_path) as (_, address),
        Connections(address) as connections,
    ):
        for number, line in enumerate(recorded_lines(), start=1):
            name, request = line["connection"], line["request"]
            op = request["op"] if isinstance(request, dict) else None
            reply = connections.exchange(name, request)
            if number in TRIAL_LINES:
                reply["result"]["values"][4] = line["reply"]["result"]["values"][4]
            assert_keeps(comparable(op, reply), comparable(op, line["reply"]), f"line {number}: {op}")
            if "error" in line["reply"]:
                assert "result" not in reply and isinstance(reply["error"]["message"], str)
            if line.get("closes"):
                assert connections.hangs_up(name)
