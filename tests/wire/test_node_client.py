"""A client in another language, written from docs/reference/protocol.md alone, closes the loop."""

import json
import secrets
import shutil
import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT, ROOT

NODE = shutil.which("node")


@pytest.mark.skipif(NODE is None, reason="node is not installed")
def test_a_node_client_closes_the_loop_across_a_reconnection():
    environment = {**ENVIRONMENT, "ADEPT_TOKEN": secrets.token_hex(16)}
    serve = [sys.executable, "-m", "adept_actors", "serve", "chain9", "--listen", "127.0.0.1:0", "--json"]
    with subprocess.Popen(serve, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            line = server.stdout.readline()
            assert line, "the server ended before it listened"
            client = subprocess.run(
                [NODE, ROOT / "tests" / "node" / "client.js", json.loads(line)["address"]],
                env=environment,
                capture_output=True,
                text=True,
                timeout=120,
                check=False,
            )
        finally:
            server.kill()

    assert client.returncode == 0, client.stderr
    report = json.loads(client.stdout)
    assert report["estimates"]["q1.frequency"] == pytest.approx(2, abs=0.3)
    assert report["statistics"]["windows"] == 300
    assert report["statistics"]["repeated"] == 0
    assert report["error"] == "SubmitError"
    assert report["notices"] > 0
