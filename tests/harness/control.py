"""The control channel of a mount, spoken directly. See docs/control.md."""

import json
import os
import socket


class Refused(Exception):
    def __init__(self, code, message):
        super().__init__(message)
        self.code = code


def address_of(path):
    """The socket's name and the node's id."""
    name, node = os.getxattr(path, "system.exces.control").split()
    return name, int(node)


def ask_at(socket_name, command, **fields):
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
        connection.connect(b"\0" + socket_name)
        request = {"version": 1, "command": command, **fields}
        connection.sendall(json.dumps(request).encode() + b"\n")
        reply = next(reply for reply in map(json.loads, replies) if "progress" not in reply)
    if "error" in reply:
        raise Refused(**reply["error"])
    return reply["result"]


def ask(mount, command, **fields):
    return ask_at(address_of(mount.path)[0], command, **fields)
