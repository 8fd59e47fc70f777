"""A client written for the release's protocol 1 gets the replies that it got then."""

import stim

from tests.fixtures.released.compare import RELEASED_ALARMS, assert_keeps
from tests.fixtures.released.protocol_lines import Connections, recorded_lines, serve_arguments
from tests.support import server_process

# In these lines the release tried q4's old value against its new one, until it was set. A comparison now has that job.
TRIAL_LINES = range(74, 84)


def with_recorded_q4(result, recorded):
    """Everything else must still be the same."""
    if isinstance(result, list) and len(result) == 6:
        return [*result[:4], recorded[4], result[5]]
    if not isinstance(result, dict):
        return result
    return {
        key: recorded[key] if key == "q4.frequency" else with_recorded_q4(own, recorded.get(key))
        for key, own in result.items()
    }


def is_overtaken(notice, later):
    return all(
        (own.get("setting_id"), list(own.get("estimates", ()))) == (20, ["q4.frequency"])
        for own in (notice, later)
    )


def comparable(op, reply):
    """Without alarms of later kinds, and without the spelling and order that stim gives a model."""
    if (result := reply.get("result")) is None:
        return reply
    if op == "notices":
        known = [n for n in result["notices"] if n["type"] != "alarm" or n["kind"] in RELEASED_ALARMS]
        # In `TRIAL_LINES`, q4 now gets an update just before it is set.
        known = [n for n, later in zip(known, [*known[1:], {}]) if not is_overtaken(n, later)]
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
                reply = with_recorded_q4(reply, line["reply"])
            assert_keeps(comparable(op, reply), comparable(op, line["reply"]), f"line {number}: {op}")
            if "error" in line["reply"]:
                assert "result" not in reply and isinstance(reply["error"]["message"], str)
            if line.get("closes"):
                assert connections.hangs_up(name)
