"""Drives Firefox by its Marionette protocol. Playwright needs a build of its own, which a system does not have."""

import contextlib
import json
import shutil
import socket
import subprocess
import time

FIREFOX = shutil.which("firefox") or shutil.which("firefox-esr")
PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True, "network.dns.offline-localhost": True}


@contextlib.contextmanager
def firefox(profile):
    """Gives a function that sends one WebDriver command, and returns its value."""
    profile.mkdir()
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    command = [FIREFOX, "--headless", "--offline", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = profile / "MarionetteActivePort"
            while process.poll() is None and not (port.exists() and port.read_text()):
                time.sleep(0.1)
            with (
                socket.create_connection(("127.0.0.1", int(port.read_text())), 120) as connection,
                connection.makefile("rb") as answers,
            ):

                def receive():
                    return json.loads(answers.read(int(b"".join(iter(lambda: answers.read(1), b":")))))

                def send(name, **arguments):
                    message = json.dumps([0, 0, f"WebDriver:{name}", arguments]).encode()
                    connection.sendall(b"%d:%s" % (len(message), message))
                    _, _, error, result = receive()
                    assert error is None, error
                    return result.get("value")

                receive()
                send("NewSession")
                yield send
        finally:
            process.kill()
