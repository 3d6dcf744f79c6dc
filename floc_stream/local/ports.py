"""Ports on the loopback interface."""

import errno
import os
import socket

from floc_stream.errors import FlocError

LOOPBACK = "127.0.0.1"


def free_port(port: int = 0) -> int:
    """Return `port` if a server could listen there now, or for 0 any such port."""
    with socket.socket() as probe:
        if os.name == "posix":  # As servers do, so that a closed connection is no obstacle.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise FlocError(f"port {port} is in use: choose another") from None
            raise FlocError(f"cannot listen on port {port}: {error.strerror}") from None
        return probe.getsockname()[1]
