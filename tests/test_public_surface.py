"""What is listed here is promised for good. Add to it with care, and never take from it."""

import dataclasses
import importlib.metadata
import inspect
import subprocess
import sys

import click

import adept_actors
from adept_actors.cli._main import adept
from tests.support import ENVIRONMENT, ROOT

CALLS = """adopt check_wiring conditions error_model estimates footprints freeze gain next_setting next_settings pause
    responses resume roll_back safe_values set_value statistics submit subscribe uncertainties unfreeze wiring
    write_calibration"""
MEMBERS = {
    "Alarm": "checks kind message parameters setting_id suspects",
    "BlockingController": CALLS + " close",
    "BlockingRemoteController": CALLS + " close",
    "RemoteController": CALLS,
    "RemoteSubscription": "close dropped poll",
    "Subscription": "close poll",
    "Condition": "advice checks kind message parameters setting_id suspects",
    "Controller": CALLS,
    "Gain": "logical_reference logical_standard_error logical_tuned reference standard_error tuned",
    "JournalEntry": "kind message setting_id time",
    "Observation": "count counts index rounds setting_id step values",
    "Optimizer": "ask estimate tell",
    "Parameter": "bounds checks curvature hides_errors initial kind "
    "max_step name periodic qubits resolution scale tune unit",
    "Problem": "checks parameters seed window_rounds",
    "Response": "cost drift error gain no_effect scale scale_error shared_drift",
    "Run": "plot summary",
    "SimulatedComputer": "run sample",
    "Setting": "changed circuit id rounds values",
    "Statistics": "alarms frozen in_flight lost out_of_step paused repeated settings stuck windows",
    "Topology": "checks circuits cycle_time_ns name parameters write_calibration",
    "Update": "estimates setting_id",
    "WindowCounts": "counts rounds setting_id",
    "Wiring": "delay miswired silent",
    "Written": "kept written",
}
ARGUMENTS = {
    "check_optimizer": "factory",
    "compare": "topology optimizers seeds counts_only options",
    "connect": "address token tls_ca timeout_s",
    "load_run": "folder",
    "simulate": """topology windows duration forever pace seed out disk_mb distance tune optimizer counts_only
        window_rounds probe_fraction probe_budget max_probe_excess reference_every start_from
        drift drift_csv detune continuous batch upload_time recalibrate_every sampler
        logical logical_shots decoder steer_decoder workers cluster circuit""",
    "load_topology": "source distance",
    "measurements_from_cirq": "result circuit",
    "measurements_from_qiskit": "result circuit",
    "open_blocking_controller": "topology options",
    "open_controller": """topology optimizer window_rounds seed optimizer_options discover folder resume disk_mb
        error_model_shots reference_every start_from wait decoder""",
    "open_remote_controller": "address token tls_ca timeout_s",
}
ERRORS = """AdeptError ControllerClosedError InputError StorageError SubmitError TopologyError
    UnknownSettingError WireError"""


def public(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for name in [*dir(kind), *fields] if not name.startswith("_")}


def test_the_python_names():
    assert sorted(adept_actors.__all__) == sorted([*MEMBERS, *ARGUMENTS, *ERRORS.split()])
    for name, members in MEMBERS.items():
        assert public(getattr(adept_actors, name)) == set(members.split()), name
    for name, arguments in ARGUMENTS.items():
        assert list(inspect.signature(getattr(adept_actors, name)).parameters) == arguments.split()


def test_the_version_is_the_installed_one_and_is_read_only_when_asked_for():
    assert adept_actors.__version__ == importlib.metadata.version("adept-actors")
    code = "import sys; before = set(sys.modules); import adept_actors; print(*set(sys.modules) - before)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=ENVIRONMENT, text=True).split()
    assert "importlib.metadata" not in loaded


def test_the_commands_and_their_flags():
    lines = [
        " ".join([name, *sorted(p.opts[0] for p in command.params if isinstance(p, click.Option))])
        for name, command in sorted(adept.commands.items())
    ]
    assert lines == (ROOT / "tests" / "fixtures" / "commands.txt").read_text().splitlines()


def test_every_other_module_is_named_private():
    files = (ROOT / "adept_actors").rglob("*.py")
    assert {file.name for file in files if not file.name.startswith("_")} == {"errors.py", "messages.py"}
