"""Each call that only reads gives the same over a socket as in the process."""

import numpy as np

from adept_actors import connect, open_blocking_controller
from adept_actors.api import READING
from tests.support import Hardware, close_loop_blocking
from tests.wire.serving import CHAIN, TOKEN, serving


def test_every_reading_goes_through_a_socket():
    with (
        serving() as address,
        connect(str(address), token=TOKEN) as remote,
        open_blocking_controller(CHAIN) as local,
    ):
        for controller in remote, local:
            close_loop_blocking(controller, Hardware(CHAIN, [0.5] * 9), 60)
        assert "responses" in READING
        for name in sorted(READING):
            np.testing.assert_equal(getattr(remote, name)(), getattr(local, name)(), name)
