"""Ports that stay free between a test choosing one and its server binding it."""

import atexit
import contextlib
import socket

# Below those that the system hands out by itself, and above liblsl's.
_PORTS = iter(range(20_000, 32_000))


def free_port():
    """Holding the UDP port of that number keeps every other test process off the TCP port."""
    for port in _PORTS:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            claim = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
            atexit.register(stack.pop_all().close)
            return port
    raise OSError("No port is free")


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"
