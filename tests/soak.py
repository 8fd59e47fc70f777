"""An hour of `night` as a lab would run it: raw events, a calibration file that another tool also edits, and a watcher.

The chip is simulated by stim. The hour is by the wall clock.
"""

import json
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import tomlkit

from adept_actors import SimulatedComputer, load_topology, open_blocking_controller
from tests.report.browser import watching
from tests.support import ROOT

BATCH, SHOTS = 40, 3000
RECALIBRATE_EVERY = 50  # batches


def lab_with_file(folder):
    """`night`, with its starting values in chip.json."""
    values = {own.name: own.initial for own in load_topology("night").parameters}
    (folder / "chip.json").write_text(json.dumps(values))
    document = tomlkit.parse((ROOT / "topologies" / "night.toml").read_text(encoding="utf-8")).unwrap()
    for template in document["parameter"]:
        del template["initial"]
    (folder / "lab.toml").write_text(tomlkit.dumps(document | {"calibration": {"file": "chip.json"}}))
    return load_topology(folder / "lab.toml")


def recalibrate(file, parameter, rng):
    """Another tool, which moves one value by a tenth of its scale."""
    values = json.loads(file.read_text())
    values[parameter.name] += rng.choice([-0.1, 0.1]) * parameter.scale
    file.write_text(json.dumps(values))


def main(seconds=3600):
    with tempfile.TemporaryDirectory() as scratch:
        chip, file, folder = lab_with_file(Path(scratch)), Path(scratch, "chip.json"), Path(scratch, "run")
        computer, rng, sizes = SimulatedComputer(chip, seed=701), np.random.default_rng(701), []
        options = {"folder": folder, "reference_every": 20, "window_rounds": 10 * SHOTS, "disk_mb": 60}
        with open_blocking_controller(chip, **options) as controller, watching(folder) as (watcher, url):
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                for setting in controller.next_settings(BATCH):
                    events, flips = computer.sample(setting.values, SHOTS)
                    controller.submit(setting.id, events=events, observables=flips)
                if len(sizes) % RECALIBRATE_EVERY == 1:
                    recalibrate(file, moved := chip.parameters[rng.integers(len(chip.parameters))], rng)
                    assert chip.write_calibration(controller.estimates(), file).kept == (moved.name,)
                    assert controller.adopt(file) == (moved.name,)
                with urllib.request.urlopen(f"{url}news") as reply:
                    head = json.load(reply)["head"]
                disk = sum(own.stat().st_size for own in folder.iterdir()) / 1e6
                memory = [psutil.Process(pid).memory_info().rss / 2**20 for pid in (None, watcher.pid)]
                sizes.append([*memory, disk])
            statistics = controller.statistics()
    print(f"{statistics.windows:,} windows; alarms: {statistics.alarms}; {head['verdict']}")
    tenths = np.array([own.max(axis=0) for own in np.array_split(sizes, 10)])
    for name, own in zip(("controller", "watcher"), tenths.T):
        print(f"{name}: most memory in each tenth, MB: {own.round()}")
        assert own[-1] < 1.05 * own[4]
    assert tenths[:, 2].max() <= options["disk_mb"]
    assert "out-of-step" not in statistics.alarms


if __name__ == "__main__":
    main()
