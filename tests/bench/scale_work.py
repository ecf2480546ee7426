"""The trees and the changes of scale.py."""

import os

from harness.processes import run

FILES_A_FOLDER = 100


def path_of(index):
    folder = index // FILES_A_FOLDER
    return f"{folder // FILES_A_FOLDER:03}/{folder % FILES_A_FOLDER:02}/file-{index:07}.txt"


def plant(top, paths):
    """Each file is a hole of 100 bytes: it has an extent to cache, and takes no room."""
    folder = None
    for path in paths:
        if os.path.dirname(path) != folder:
            folder = os.path.dirname(path)
            os.makedirs(top / folder, exist_ok=True)
        fd = os.open(f"{top}/{path}", os.O_WRONLY | os.O_CREAT, 0o644)
        os.ftruncate(fd, 100)
        os.close(fd)


def check_planted(top, files):
    assert run("find", top, "-type", "f", "-printf", "%s\n").stdout == "100\n" * files


def write_small(path):
    fd = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    os.write(fd, b"x" * 200)
    os.close(fd)


def change(top, changes):
    """Six in ten make a small file. The rest write to, chmod, rename or remove an old one."""
    actions = [write_small, lambda path: os.chmod(path, 0o600),
               lambda path: os.rename(path, f"{path}.old"), os.unlink]
    for index in range(changes):
        group, turn = divmod(index, 10)
        if turn < len(actions):
            actions[turn](f"{top}/{path_of(group * len(actions) + turn)}")
        else:
            write_small(f"{top}/{path_of(group * len(actions))}.{turn}")


def check_changed(top, changes):
    found = run("find", top, "-type", "f", "-printf", "%s %m\n").stdout.splitlines()
    tenth = changes // 10
    assert len(found) == 9 * tenth
    assert [found.count(kind) for kind in ("200 644", "100 600", "100 644")] == [
        7 * tenth, tenth, tenth]
