"""What every installed program offers: help, version, completion, and a log in the background."""

import re
import socket

from harness import syscalls
from harness.processes import BUILD, CHECKOUT, run

COMPLETE = """
source "$1"
COMP_LINE=$2 COMP_POINT=${#2}
read -ra COMP_WORDS <<<"$2"
[[ $2 != *" " ]] || COMP_WORDS+=("")
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
read -ra rule < <(complete -p "${COMP_WORDS[0]}")
PATH=$3:$PATH "${rule[-2]}" "${COMP_WORDS[0]}" "${COMP_WORDS[-1]}"
echo "${COMPREPLY[@]}"
"""


def complete(line):
    result = run("bash", "-c", COMPLETE, "bash", CHECKOUT / "scripts/completion.bash", line, BUILD)
    assert result.stderr == ""
    return result.stdout.split()


def test_help_and_version(tmp_path):
    run("make", "install-data-local", f"prefix={tmp_path}", cwd=BUILD)
    version = re.match(r"exces \((.*?)\)", (CHECKOUT / "debian/changelog").read_text())[1]
    for program in [BUILD / "exces", BUILD / "exces-fuse", BUILD / "exces-hintd",
                    tmp_path / "sbin/mount.exces", tmp_path / "sbin/umount.exces",
                    tmp_path / "libexec/exces/exces-flash"]:
        assert run(program, "--help").stdout.startswith("Usage: ")
        assert run(program, "--version").stdout == f"{program.name} {version}\n"


def test_completion():
    assert {"status", "warm", "hint", "enroll"} <= set(complete("exces "))
    assert complete("exces fl") == ["flush"]
    assert complete("exces hint im") == ["import"]
    assert complete("exces warm --na") == ["--names-only"]
    assert complete("exces hint list --j") == ["--json"]
    assert complete("exces warm ") == complete("exces warm dir ") == []
    assert complete("exces-hintd --o") == ["--once"]
    assert complete("exces-fuse --ch") == ["--check"]
    assert complete("exces-fuse -o ro,cache") == ["ro,cache=", "ro,cache_size="]
    assert complete("exces-fuse -o allow_o") == ["allow_other"]


def test_daemons_in_the_background_log_to_syslog(rig):
    """A /dev of this mount namespace's own holds the socket."""
    mount = rig.prepare(cache=None)
    dev = rig.directory("dev")
    for name in ("null", "fuse"):
        run("cp", "-a", f"/dev/{name}", dev)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as log:
        log.bind(str(dev / "log"))
        log.settimeout(60)
        run("mount", "-n", "--bind", dev, "/dev")
        try:
            mount.start_daemonised()
            mount.exces("attach", rig.directory(rig.source.parent / "same disk"), mount.path)
            assert re.match(rb"<2[89]>.* exces-fuse\[%d\]: " % mount.pid, log.recv(4096))
            mount.unmount()
            assert run(BUILD / "exces-hintd", "--syslog", rig.source, status=1).stderr == ""
            while b"exces-hintd[" not in (line := log.recv(4096)):
                continue
            assert line.startswith(b"<27>") and b"not an EXCES mount" in line
        finally:
            syscalls.umount("/dev", syscalls.MNT_DETACH)
