"""Giving and listing hints with `exces`."""

import json


def hint(mount, action, *arguments, **keywords):
    """Paths may be relative to the mount."""
    return mount.exces("hint", action, *arguments, cwd=mount.path, **keywords)


def listing(mount, path=".", **keywords):
    return json.loads(hint(mount, "list", "--json", path, **keywords).stdout)


def patterns(mount, path=".", **keywords):
    """The standing hints, as {path: pattern}."""
    return {each["path"]: each["pattern"] for each in listing(mount, path, **keywords)["hints"]}


def in_force(mount):
    return mount.status()["prefetch"]["hints"]


def plant(directory, *names, data=b"data"):
    for name in names:
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(data)
