"""A file name that would do harm wherever it were not kept as text."""

import os
import re

HOSTILE = os.fsdecode(b"-a\nb'c\"d\\e\x1b[31m\xff\xe2\x80\xae%41 $(f)`g`!<b>&amp;\xc3\xa9")
HOSTILE_SHOWN = "-a\\x0ab'c\"d\\e\\x1b[31m\\xff\\xe2\\x80\\xae%41 $(f)`g`!<b>&amp;é"


def printable(text):
    """Returns what `run` captured, which must be UTF-8 with no control character but newlines."""
    assert not re.search("[\0-\t\v-\x1f\x7f-\x9f\u202e\ud800-\udfff]", text), ascii(text)
    return text
