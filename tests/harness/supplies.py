"""Mock power supplies. Run under umockdev-wrapper; see hintd.Supplies.

Prints the root of its mock /sys. Then each line `NAME ATTRIBUTE=VALUE...` adds or changes a supply
and raises its uevent, and is answered with an empty line.
"""

import ctypes
import sys

umockdev = ctypes.CDLL("libumockdev.so.0")
umockdev.umockdev_testbed_new.restype = ctypes.c_void_p
umockdev.umockdev_testbed_get_root_dir.restype = ctypes.c_char_p
umockdev.umockdev_testbed_add_devicev.restype = ctypes.c_char_p


def strings(words):
    return (ctypes.c_char_p * (len(words) + 1))(*words, None)


def main():
    testbed = ctypes.c_void_p(umockdev.umockdev_testbed_new())
    paths = {}
    print(umockdev.umockdev_testbed_get_root_dir(testbed).decode(), flush=True)
    for line in sys.stdin.buffer:
        name, *words = line.replace(b"=", b" ").split()
        if name in paths:
            for attribute, value in zip(words[::2], words[1::2]):
                umockdev.umockdev_testbed_set_attribute(testbed, paths[name], attribute, value)
            umockdev.umockdev_testbed_uevent(testbed, paths[name], b"change")
        else:
            paths[name] = umockdev.umockdev_testbed_add_devicev(
                testbed, b"power_supply", name, None, strings(words), strings([]))
        print(flush=True)


if __name__ == "__main__":
    main()
