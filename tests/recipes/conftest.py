"""The recipes run real servers, so they get a network of their own, with nothing but loopback."""

import contextlib
import ctypes
import re
import subprocess

import pytest

from harness.processes import CHECKOUT, command_line, run

CLONE_NEWNET = 0x40000000


@pytest.fixture(scope="session", autouse=True)
def loopback_only(isolation):
    assert ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0
    run("ip", "link", "set", "lo", "up")


@pytest.fixture
def recipe(rig):
    """Writes a recipe's section to a file, with the rig's paths for those of the manual."""
    def recipe(heading, index=0, paths=None):
        page = (CHECKOUT / "docs/recipes.md").read_text()
        text = page.split(f"## {heading}\n")[1].split("\n## ")[0]
        section = re.findall(r"^```ini\n(.*?)^```", text, re.M | re.S)[index]
        paths = paths or {"/media/hd": rig.mountpoint, "/mnt/disk/media": rig.source}
        file = rig.path / "exces.conf"
        file.write_text(re.sub("|".join(paths), lambda match: str(paths[match[0]]), section))
        return file
    return recipe


@pytest.fixture
def serving(rig):
    """Runs a server for the length of a `with` block."""
    @contextlib.contextmanager
    def serving(*command):
        with open(rig.path / "server.log", "ab") as log:
            server = subprocess.Popen(command_line(*command), stdin=subprocess.DEVNULL, stdout=log,
                                      stderr=log, cwd="/", start_new_session=True)
        try:
            yield server
        finally:
            server.terminate()
            server.wait()
            print((rig.path / "server.log").read_text(errors="replace")[-3000:])
    return serving
