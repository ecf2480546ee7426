"""Joules from sampled block counters. docs/prefetch.md states the model in words."""

from pathlib import Path
from typing import NamedTuple

SECTOR = 512

# The hitachi-dk23da profile. Its rate and the flash's figures are SmartSaver's (5.1).
ACTIVE_WATTS, IDLE_WATTS, STANDBY_WATTS = 2.0, 1.6, 0.15
SPIN_UP_SECONDS, SPIN_UP_JOULES = 1.6, 5.0
SPIN_DOWN_SECONDS, SPIN_DOWN_JOULES = 2.3, 2.94
DISK_RATE = 35e6
FLASH_ACTIVE_WATTS, FLASH_SLEEP_WATTS = 0.37, 0.0006
FLASH_READ_RATE, FLASH_WRITE_RATE = 12e6, 8e6


class Transfer(NamedTuple):
    """Bytes moved up to `time`, since the sample before."""

    time: float
    disk_read: int = 0
    disk_written: int = 0
    flash_read: int = 0
    flash_written: int = 0

    @property
    def disk_bytes(self):
        return self.disk_read + self.disk_written


class Energy(NamedTuple):
    disk_joules: float
    flash_joules: float
    spin_ups: int
    spinning_seconds: float

    @property
    def joules(self):
        return self.disk_joules + self.flash_joules


def stat_path(volume):
    return Path("/sys/block") / volume.device.name / "stat"


def bytes_moved(stat):
    """Read and written. The empty flush that a sync sends to a clean filesystem is neither."""
    fields = stat.split()
    return int(fields[2]) * SECTOR, int(fields[6]) * SECTOR


def _flash_seconds(transfer):
    return transfer.flash_read / FLASH_READ_RATE + transfer.flash_written / FLASH_WRITE_RATE


def spells(transfers, stops, timeout, read_rate):
    """The times at which the disk begins to spin up, and to spin down, as pairs.

    A loop device is far faster than a disk, so the disk works off a queue, and a stop waits for it.
    """
    found = []
    done = 0.0
    events = [(transfer.time, transfer) for transfer in transfers if transfer.disk_bytes]
    for time, transfer in sorted(events + [(at, None) for at in stops], key=lambda event: event[0]):
        if transfer is None:
            if found:
                found[-1][1] = min(found[-1][1], max(time, done))
            continue
        if not found or time > found[-1][1]:
            start = max(time, found[-1][1] + SPIN_DOWN_SECONDS) if found else time
            found.append([start, start])
            done = start + SPIN_UP_SECONDS
        done = max(done, time) + transfer.disk_read / read_rate + transfer.disk_written / DISK_RATE
        found[-1][1] = done + timeout
    return found


def energy(transfers, stops, timeout, duration):
    """Over `duration` seconds, for a disk that begins in standby."""
    flash_busy = sum(map(_flash_seconds, transfers))
    # The page cache may hide how slowly flash takes a burst. The model does not count on that.
    found = spells(transfers, stops, timeout, FLASH_WRITE_RATE if flash_busy else DISK_RATE)
    joules = spinning = not_standing = 0.0
    for start, stop in found:
        joules += SPIN_UP_JOULES + (SPIN_DOWN_JOULES if stop < duration else 0)
        spinning += max(min(stop, duration) - start - SPIN_UP_SECONDS, 0)
        not_standing += max(min(stop + SPIN_DOWN_SECONDS, duration) - start, 0)
    joules += IDLE_WATTS * spinning + STANDBY_WATTS * (duration - not_standing)
    disk_busy = sum(transfer.disk_bytes for transfer in transfers) / DISK_RATE
    joules += (ACTIVE_WATTS - IDLE_WATTS) * disk_busy
    flash = FLASH_ACTIVE_WATTS * flash_busy + FLASH_SLEEP_WATTS * max(duration - flash_busy, 0)
    return Energy(joules, flash if flash_busy else 0, len(found), spinning)
