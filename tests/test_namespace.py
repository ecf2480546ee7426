"""Names: links, renames, special files, odd names, deep and large directories."""

import contextlib
import errno
import os
import socket
import stat

import pytest

from harness import syscalls
from harness.files import assert_holds, fails_with, opened
from harness.tree import assert_drains


def make(mount, *names):
    """Files that hold their own names; a name that ends in a slash is a directory."""
    for name in names:
        if name.endswith("/"):
            (mount.path / name).mkdir()
        else:
            (mount.path / name).write_text(name)


def test_hard_links_share_one_file(mount):
    make(mount, "a", "dir/")
    mount.flush()
    os.link(mount.path / "a", mount.path / "dir/b")
    os.link(mount.path / "a", mount.path / "c")
    (mount.path / "dir/b").write_bytes(b"through b")
    (mount.path / "a").unlink()
    assert_drains(mount)
    assert_holds(mount.source / "c", b"through b")
    assert (mount.source / "c").samefile(mount.source / "dir/b")
    assert (mount.source / "c").stat().st_nlink == 2


def test_hard_links_already_on_the_disk_are_recognised(rig, mode):
    (rig.source / "dir").mkdir()
    (rig.source / "a").write_bytes(b"old")
    os.link(rig.source / "a", rig.source / "dir/b")
    mount = rig.mount(**mode)
    (mount.path / "a").write_bytes(b"newer")
    assert_holds(mount.path / "dir/b", b"newer")
    assert (mount.path / "a").samefile(mount.path / "dir/b")
    assert_drains(mount)


def test_symlinks_keep_any_target(mount):
    targets = {"relative": "../x", "absolute": "/no/such", "loop": "loop", "long": "x" * 4095}
    for name, target in targets.items():
        (mount.path / name).symlink_to(target)
    assert_drains(mount)
    assert {name: os.readlink(mount.source / name) for name in targets} == targets


def test_special_files(mount):
    os.mkfifo(mount.path / "fifo")
    os.mknod(mount.path / "char", stat.S_IFCHR | 0o600, os.makedev(240, 70000))
    os.mknod(mount.path / "block", stat.S_IFBLK | 0o600, os.makedev(241, 3))
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(mount.path / "socket"))
    with opened(mount.path / "fifo") as fd:
        os.write(fd, b"ping")
        assert os.read(fd, 4) == b"ping"
    assert_drains(mount)
    assert (mount.source / "fifo").is_fifo() and (mount.source / "socket").is_socket()
    assert (mount.source / "block").is_block_device()
    assert (mount.source / "char").stat().st_rdev == os.makedev(240, 70000)


def test_rename_noreplace(mount):
    make(mount, "a", "b")
    with fails_with(errno.EEXIST):
        syscalls.rename(mount.path / "a", mount.path / "b", syscalls.RENAME_NOREPLACE)
    syscalls.rename(mount.path / "a", mount.path / "c", syscalls.RENAME_NOREPLACE)
    assert_drains(mount)
    assert {path.name: path.read_text() for path in mount.source.iterdir()} == {"b": "b", "c": "a"}


def test_rename_exchanges_a_file_and_a_directory(mount):
    make(mount, "file", "parent/", "parent/dir/", "parent/dir/inner")
    mount.flush()
    syscalls.rename(mount.path / "file", mount.path / "parent/dir", syscalls.RENAME_EXCHANGE)
    assert_drains(mount)
    assert_holds(mount.source / "parent/dir", b"file")
    assert_holds(mount.source / "file/inner", b"parent/dir/inner")


def test_rename_cycle(mount):
    make(mount, "a", "b", "c")
    mount.flush()
    for old, new in ("at", "ba", "cb", "tc"):
        (mount.path / old).rename(mount.path / new)
    assert_drains(mount)
    assert [(mount.source / name).read_text() for name in "abc"] == ["b", "c", "a"]


def test_parent_and_child_trade_places(mount):
    make(mount, "a/", "a/b/", "a/one", "a/b/two")
    mount.flush()
    for old, new in (("a/b", "t"), ("a", "t/b"), ("t", "a")):
        (mount.path / old).rename(mount.path / new)
    assert_drains(mount)
    assert_holds(mount.source / "a/b/one", b"a/one")
    assert_holds(mount.source / "a/two", b"a/b/two")


def test_a_directory_whose_entries_were_never_read_is_not_empty(rig, mode):
    (rig.source / "full/inner").mkdir(parents=True)
    (rig.source / "empty").mkdir()
    mount = rig.mount(**mode)
    with fails_with(errno.ENOTEMPTY):
        (mount.path / "full").rmdir()
    with fails_with(errno.ENOTEMPTY):
        (mount.path / "empty").rename(mount.path / "full")
    (mount.path / "full").rename(mount.path / "empty")
    assert_drains(mount)


def test_names_are_bytes(mount):
    names = {b"\xff\xfe", b"new\nline", b" ", b"-rf", b"a\\b", b"'\"%s", b"...", b"\x01\x7f",
             b"case", b"CASE", "\u00e9".encode(), "e\u0301".encode(), b"n" * 255}
    for name in names:
        (mount.path / os.fsdecode(name)).write_bytes(name)
    assert_drains(mount)
    mount.remount()
    assert set(os.listdir(bytes(mount.path))) == names
    for name in names:
        assert_holds(mount.path / os.fsdecode(name), name)


def test_a_name_too_long_for_the_disk_is_refused_at_once(mount):
    make(mount, "a")
    with fails_with(errno.ENAMETOOLONG):
        (mount.path / ("n" * 256)).mkdir()
    with fails_with(errno.ENAMETOOLONG):
        (mount.path / "a").rename(mount.path / ("n" * 256))
    assert_drains(mount)


def test_paths_longer_than_path_max(mount):
    @contextlib.contextmanager
    def deepest_file(root, create=False):
        with contextlib.ExitStack() as stack:
            fd = stack.enter_context(opened(root, os.O_RDONLY))
            for _ in range(45):
                if create:
                    os.mkdir("d" * 200, dir_fd=fd)
                fd = stack.enter_context(opened("d" * 200, os.O_RDONLY, dir_fd=fd))
            yield stack.enter_context(
                opened("file", os.O_RDWR | (os.O_CREAT if create else 0), dir_fd=fd))

    with deepest_file(mount.path, create=True) as fd:
        os.write(fd, b"deep")
    assert_drains(mount)
    mount.remount()
    with deepest_file(mount.path) as fd:
        os.pwrite(fd, b"er", 4)
    assert_drains(mount)
    with deepest_file(mount.source) as fd:
        assert os.read(fd, 100) == b"deeper"


@pytest.mark.parametrize("drain_midway", [False, True], ids=["undisturbed", "drained-midway"])
def test_a_big_directory_is_listed_once_while_it_is_deleted(rig, mode, drain_midway):
    names = [f"{index:05}-{'x' * (index % 60)}" for index in range(3000)]
    (rig.source / "big").mkdir()
    for name in names[:2500]:
        (rig.source / "big" / name).touch()
    mount = rig.mount(**mode)
    for name in names[2500:]:
        (mount.path / "big" / name).touch()
    seen = []
    with os.scandir(mount.path / "big") as entries:
        for entry in entries:
            seen.append(entry.name)
            os.unlink(entry.path)
            if drain_midway and len(seen) % 1000 == 500:
                mount.flush()
    assert sorted(seen) == names
    (mount.path / "big").rmdir()
    mount.flush()
    assert os.listdir(rig.source) == []


def inode_numbers(root):
    numbers = {path.relative_to(root): path.lstat().st_ino for path in root.rglob("*")}
    with os.scandir(root) as entries:
        assert all(entry.inode() == os.lstat(entry.path).st_ino for entry in entries)
    assert len(set(numbers.values())) == len(numbers)
    return numbers


def test_inode_numbers_survive_a_rename_and_a_drain(mount):
    make(mount, "old", "dir/", "dir/file")
    number = (mount.path / "old").stat().st_ino
    (mount.path / "old").rename(mount.path / "new")
    before = inode_numbers(mount.path)
    assert_drains(mount)
    assert inode_numbers(mount.path) == before
    assert (mount.path / "new").stat().st_ino == number


def test_inode_numbers_survive_a_remount(rig):
    (rig.source / "on-disk").touch()
    mount = rig.mount()
    make(mount, "new", "dir/", "dir/file")
    before = inode_numbers(mount.path)
    mount.remount()
    assert inode_numbers(mount.path) == before
    make(mount, "newer")
    assert inode_numbers(mount.path).items() > before.items()
