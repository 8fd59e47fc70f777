"""Today's client against the real server of each earlier release, taken from the repository's history."""

import subprocess

import pytest

from adept_actors import InputError, connect
from tests.benchmarks.measuring import RELEASES, release
from tests.support import ENVIRONMENT, ROOT, server_process


@pytest.mark.parametrize("version", RELEASES)
def test_old_calls_work_and_new_ones_say_that_the_server_is_too_old(version, adept, tmp_path, monkeypatch):
    if subprocess.run(["git", "cat-file", "-e", RELEASES[version]], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("the repository's history is absent")
    with release(version) as old:
        monkeypatch.setitem(ENVIRONMENT, "PYTHONPATH", old)
        with server_process("chain9", cwd=tmp_path) as (_, address), connect(address) as client:
            assert (
                adept("simulate", "--connect", address, "--windows", 4, "--sampler", "statistical").status
                == 0
            )
            assert client.statistics().windows == 4
            with pytest.raises(InputError, match=r"too old to have conditions\(\)"):
                client.conditions()
            with pytest.raises(InputError, match=r"too old to take checks in subscribe\(\)"):
                client.subscribe(checks=["m1"])
