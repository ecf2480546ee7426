"""The other end of shim.c: sees each call before the daemon makes it, and may kill it there."""

import contextlib
import os
import signal
import socket
import struct
import threading
from pathlib import Path
from typing import NamedTuple

from harness.processes import run
from harness.waiting import PATIENCE, in_background

SYNCS = ("fsync", "fdatasync", "syncfs")
_BACKGROUND_THREADS = ("epoch", "syncer", "scan", "reconfigurator")
_CACHES = ("/catalog.db", "/exces-cache/store", "/history")


def build_shim(directory):
    library = directory / "shim.so"
    run("cc", "-shared", "-fPIC", "-O1", "-D_GNU_SOURCE", "-o", library,
        Path(__file__).with_name("shim.c"), "-ldl")
    return library


class Call(NamedTuple):
    thread: str
    name: str
    volume: str
    path: str

    @property
    def on_journal(self):
        """Whether it is made on one of the log's numbered files."""
        directory, name = os.path.split(self.path)
        return directory.endswith("/exces-cache/journal") and name.isdigit()

    def __str__(self):
        return f"{self.name} of {self.volume}{self.path.partition('/' + self.volume)[2]}"


class Supervisor:
    """Hands each call on the journal, the state directory or SOURCE to `watcher`.

    The watcher may call `kill`, or return a function to run while that one call is held.
    """

    def __init__(self, shim, socket_path, volumes):
        self.watcher = None
        self.killed = threading.Event()
        self.env = {"LD_PRELOAD": str(shim), "EXCES_CRASH_SOCKET": str(socket_path),
                    "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
        self._roots = {name: f"{volume.path}/" for name, volume in volumes.items()}
        self._caller = None
        self._interludes = []
        self._failure = None
        self._lock = threading.Lock()
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(str(socket_path))
        self._listener.listen()
        self._serving = in_background(self._serve)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._serving.result(PATIENCE)
        self._listener.close()

    def watch(self, watcher):
        with self._lock:
            self.watcher = watcher
            self.killed.clear()

    def kill(self, pid=None):
        """Kills the process whose call is being watched, before it makes the call."""
        self.killed.set()
        os.kill(pid or self._caller, signal.SIGKILL)

    def settle(self):
        """Waits for what runs beside held calls, and raises what it or a watcher raised."""
        while self._interludes:
            self._interludes.pop().result(PATIENCE)
        with self._lock:
            if self._failure:
                raise self._failure

    def _serve(self):
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            with self._lock:
                try:
                    self._answer(connection)
                except Exception as error:
                    self._failure = error
                    connection.close()

    def _answer(self, connection):
        credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        self._caller = struct.unpack("3i", credentials)[0]
        message = connection.recv(16384)
        call = message and not self.killed.is_set() and self._parse(message)
        interlude = self.watcher(call) if call and self.watcher else None
        if self.killed.is_set():
            connection.close()
        elif interlude:
            self._interludes.append(in_background(self._hold, connection, interlude))
        else:
            _release(connection)

    def _hold(self, connection, interlude):
        try:
            interlude()
        finally:
            _release(connection)

    def _parse(self, message):
        thread, name, directory, entry = os.fsdecode(message).split("\n")
        path = os.path.normpath(os.path.join(directory, entry))
        if path.startswith("/proc/self/"):
            with contextlib.suppress(OSError):
                path = os.readlink(path.replace("self", str(self._caller), 1))
        if any(cache in path for cache in _CACHES):
            return None
        for volume, root in self._roots.items():
            if f"{path}/".startswith(root):
                return Call(thread if thread in _BACKGROUND_THREADS else "foreground",
                            name, volume, path)
        return None


def _release(connection):
    with connection, contextlib.suppress(BrokenPipeError, ConnectionResetError):
        connection.send(b"y")
