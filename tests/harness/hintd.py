"""An exces-hintd, the programs that it learns from, and the power supplies that it sees."""

import os
import subprocess
import sys
from pathlib import Path

from .processes import BUILD, SANITIZER_REPORT, command_line
from .waiting import PATIENCE, wait_until

HINTD = BUILD / "exces-hintd"


def start(rig, *command, env=None, **keywords):
    """Starts a process that the rig kills at the latest."""
    process = subprocess.Popen(command_line(*command), env={**os.environ, **(env or {})},
                               text=True, bufsize=1, **keywords)
    rig.on_close(process.communicate)
    rig.on_close(process.kill)
    return process


class Hintd:
    def __init__(self, rig, mount, min_run, env=None):
        self._log_path = rig.path / f"hintd-{mount.pid}.log"
        with open(self._log_path, "w") as log:
            self.process = start(rig, HINTD, "--verbose", "--min-run", min_run, ".",
                                 cwd=mount.path, stderr=log, env=env)
        self.await_line("following the trace")

    @property
    def log(self):
        return self._log_path.read_text()

    def await_line(self, text, count=1):
        def appeared():
            assert self.process.poll() is None and "warning: " not in self.log, self.log
            return self.log.count(text) >= count

        wait_until(appeared, f"exces-hintd says '{text}'")

    def expect_clean_exit(self):
        assert self.process.wait(PATIENCE) == 0, self.log
        assert not SANITIZER_REPORT.search(self.log)
        assert "warning: " not in self.log


def hears_execs():
    """Whether root may use the process connector: the kernel has one, and this is no container."""
    initial = {"pid": "pid:[4026531836]", "user": "user:[4026531837]"}
    connector = Path("/proc/net/connector")
    return (connector.exists() and "cn_proc" in connector.read_text()
            and all(os.readlink(f"/proc/self/ns/{kind}") == name for kind, name in initial.items()))


def steps(rig, command, cwd):
    """Runs a command as a process group. It prints a line after each step, and then reads one."""
    process = start(rig, *command, cwd=cwd, start_new_session=True,
                    stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    for _ in process.stdout:
        yield
        process.stdin.write("\n")
    assert process.wait() == 0


class Supplies:
    """A mock /sys with only power supplies, for the processes that are given `env`."""

    def __init__(self, rig):
        self._process = start(rig, "umockdev-wrapper", sys.executable,
                              Path(__file__).with_name("supplies.py"), env={"TMPDIR": rig.path},
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.env = {"UMOCKDEV_DIR": self._process.stdout.readline().strip(),
                    "LD_PRELOAD": "libumockdev-preload.so.0",
                    "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}

    def set(self, name, **attributes):
        print(name, *(f"{key}={value}" for key, value in attributes.items()),
              file=self._process.stdin)
        assert self._process.stdout.readline() == "\n"
