"""Replaces calls of the C library in a daemon."""

import os

from .processes import run


def preload(rig, mount, code, **strings):
    """Call it before the mount starts. Each keyword becomes a macro for that string."""
    source, library = rig.path / "preload.c", rig.path / "preload.so"
    source.write_text(code)
    run("cc", "-shared", "-fPIC", *(f'-D{name}="{value}"' for name, value in strings.items()),
        "-o", library, source)
    mount.env.update(LD_PRELOAD=str(library),
                     ASAN_OPTIONS=os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0")
