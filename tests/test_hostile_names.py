"""Every subcommand keeps a hostile name as text, in what it prints and in its complaints."""

import re

from harness.cache_files import crash_after_sync
from harness.names import HOSTILE, HOSTILE_SHOWN, printable
from harness.processes import BUILD, run

# With {} for a path that is not there.
FAILURES = """
    status {} | status --json {} | status --prometheus {} | status --watch {} | why {}
    | why --follow {} | doctor {} | report {} | warm {} | pin {} | pin --list {} | unpin {}
    | flush {} | sleep {} | eject {} | attach {} / | attach / {} | check {} | recover {}
    | discard --yes {} | enroll {} / | hint add loop {} | hint list {} | hint remove {}
    | hint export {} | hint import {} / | hint forget {} | sim {}"""


def exces(*arguments, **keywords):
    return run(BUILD / "exces", *arguments, **keywords)


def test_each_subcommand_has_help_and_refuses_wrong_usage():
    commands = re.findall(r"^  ([a-z]+)  ", exces("--help").stdout, re.MULTILINE)
    assert {"status", "why", "doctor", "report", "enroll"} <= set(commands)
    for command in commands:
        assert exces(command, "--help").stdout.startswith(f"Usage: exces {command} ")
        assert not exces(command, status=2).stdout
        refusal = exces(command, f"-{HOSTILE}", status=2)
        assert HOSTILE_SHOWN in printable(refusal.stderr) and not refusal.stdout
    assert HOSTILE_SHOWN in printable(exces(HOSTILE, status=2).stderr)


def test_a_path_that_is_not_there_is_named_on_one_line(rig):
    for words in map(str.split, FAILURES.split("|")):
        result = exces(*(word.format(rig.path / HOSTILE) for word in words), status=1,
                       env={"XDG_STATE_HOME": str(rig.state)})
        [complaint] = printable(result.stderr).splitlines()
        assert HOSTILE_SHOWN in complaint and not result.stdout, words


def test_a_mount_made_of_such_names_is_steered_and_recovered(rig):
    source, cache = (rig.directory(volume.path / HOSTILE) for volume in (rig.disk, rig.flash))
    (source / HOSTILE).write_text("old")
    mount = rig.mount(source=source, at=rig.directory(HOSTILE), cache=None)
    file = mount.path / HOSTILE

    def shown(*arguments, **keywords):
        result = mount.exces(*arguments, **keywords)
        return printable(result.stdout + result.stderr)

    shown("attach", cache, mount.path)
    assert "1 name" in shown("warm", file)
    shown("pin", file)
    assert shown("pin", "--list", mount.path) == f"{HOSTILE_SHOWN}\n"
    assert shown("unpin", file) + shown("flush", file) + shown("sleep", file) == ""
    assert f"{HOSTILE_SHOWN}: not pinned" in shown("unpin", file, status=1)
    assert shown("status", mount.path).count(HOSTILE_SHOWN) == 2
    assert "safe to pull" in shown("eject", mount.path)

    for ending, left in ((["discard", "--yes"], "old"), (["recover"], "new")):
        shown("attach", cache, mount.path)
        mount.settle()
        file.write_text("new")
        crash_after_sync(mount)
        for command in (["check"], ending):
            assert f"\n  {HOSTILE_SHOWN}: " in shown(*command, "--state", rig.state, cache)
        assert (source / HOSTILE).read_text() == left
        mount.start()
