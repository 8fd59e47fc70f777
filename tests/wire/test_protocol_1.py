"""A client written for the release's protocol 1 gets the replies that it got then."""

import stim

from tests.fixtures.released.compare import RELEASED_ALARMS, assert_keeps
from tests.fixtures.released.protocol_lines import Connections, recorded_lines, serve_arguments
from tests.support import server_process

FIRST_VISIT = (
    11  # the setting from which tuning goes otherwise, since the release never ran its reference again
)


def without_tuned_numbers(result):
    if isinstance(result, list):
        return [without_tuned_numbers(own) for own in result]
    if isinstance(result, dict):
        return {key: [] if key == "changed" else without_tuned_numbers(own) for key, own in result.items()}
    return 0.0 if isinstance(result, float) else result


def comparable(op, reply, is_exact):
    """Without alarms of later kinds, and with only the errors of a model, whose estimate may improve."""
    if (result := reply.get("result")) is None:
        return reply
    if op == "notices":
        known = [n for n in result["notices"] if n["type"] != "alarm" or n["kind"] in RELEASED_ALARMS]
        known = [n for n in known if is_exact or n["type"] != "update"]
        result = {**result, "notices": known} | ({} if is_exact else {"dropped": result["dropped"] > 0})
    elif op == "statistics":
        result = {**result, "alarms": sorted(a for a in result["alarms"].items() if a[0] in RELEASED_ALARMS)}
    elif op == "error_model":
        model = stim.DetectorErrorModel(result)
        errors = [list(map(str, e.targets_copy())) for e in model if e.type == "error"]
        result = [model.num_detectors, model.num_observables, sorted(errors)]
    is_tuned = op in ("next_setting", "estimates", "uncertainties", "safe_values")
    return {**reply, "result": without_tuned_numbers(result) if is_tuned and not is_exact else result}


def test_the_recorded_conversation_gets_the_same_replies(tmp_path):
    with (
        server_process(*serve_arguments(tmp_path), cwd=tmp_path) as (_, address),
        Connections(address) as connections,
    ):
        is_exact = True
        for number, line in enumerate(recorded_lines(), start=1):
            name, request = line["connection"], line["request"]
            op = request["op"] if isinstance(request, dict) else None
            reply = connections.exchange(name, request)
            if op == "next_setting" and "result" in reply:
                is_exact &= reply["result"]["id"] < FIRST_VISIT - 1
            now, then = (comparable(op, own, is_exact) for own in (reply, line["reply"]))
            assert_keeps(now, then, f"line {number}: {op}")
            if "error" in line["reply"]:
                assert "result" not in reply and isinstance(reply["error"]["message"], str)
            if line.get("closes"):
                assert connections.hangs_up(name)
