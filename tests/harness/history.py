"""The history of wakes: asking for it, and making up its file as docs/format.md describes it."""

import json
import os
import struct
import subprocess
import urllib.parse

SECOND = 10**9


def why(mount, **keywords):
    return json.loads(mount.exces("why", "--json", mount.path, **keywords).stdout)


def decoded(text):
    return text and os.fsdecode(urllib.parse.unquote_to_bytes(text))


def wakes(mount, *fields, **keywords):
    """For each wake those fields, which must hold text or null."""
    return [tuple(decoded(wake[field]) for field in fields)
            for wake in why(mount, **keywords)["wakes"]]


def history_file(state):
    [path] = state.glob("history/*")
    return path


def _number(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def _strings(*texts):
    return b"".join(os.fsencode(text) + b"\0" for text in texts)


def spell(start, awake, asleep, cause, process="", path=""):
    """All but its id. Times are whole seconds."""
    numbers = (start * SECOND, awake * SECOND, asleep * SECOND, 7 if process else 0, 0)
    return b"".join(map(_number, numbers)) + _strings("", "sdz1", cause, "a read", process, path)


def history_image(spells, idle_periods=(0,) * 18):
    body = (_number(1) + _strings("") + b"".join(map(_number, idle_periods))
            + b"".join(_number(index) + rest for index, rest in enumerate(spells, 1)))
    digest = subprocess.run(["xxhsum", "-H3"], input=body, capture_output=True, check=True).stdout
    [checksum] = [word for word in digest.replace(b"_", b" ").split() if len(word) == 16]
    return b"EXCESWHY" + struct.pack("<IQ", 1, int(checksum, 16)) + body
