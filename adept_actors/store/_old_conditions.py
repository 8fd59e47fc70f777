"""Folders of formats 1 and 2 kept no conditions, so these are worked out from their alarms."""

import dataclasses
from typing import Any

from adept_actors._state import State
from adept_actors.control import Conditions
from adept_actors.messages import Alarm


def recall_conditions(about: dict[str, Any], snapshots: dict[str, State], alarms: list[Alarm]) -> None:
    """Those whose causes the snapshots show are there at once. A resumed run also finds those about single knobs."""
    chip, latest, monitor = about["topology"], snapshots["latest"], snapshots["controller"]["monitor"]
    stuck = {name for name, own in zip(chip["checks"], monitor["stuck"] | monitor["dead"]["reported"]) if own}
    frozen = {parameter["name"] for parameter, own in zip(chip["parameters"], latest["frozen"]) if own}

    def holds(kind: str, name: str) -> bool:
        if kind == "out-of-step":
            return bool(latest.get("out_of_step"))
        return name in {"stuck": stuck, "frozen": frozen}.get(kind, ())

    conditions = Conditions()
    conditions.add(alarms)
    conditions.forget_ended(holds)
    snapshots["controller"]["conditions"] = conditions.state()
    latest["conditions"] = [dataclasses.asdict(own) for own in conditions.now(holds)]
