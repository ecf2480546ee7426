"""The benchmarks' energy model, against sums done on paper."""

import pytest

from bench.energy import Transfer, energy

ONE_SECOND = 35_000_000


def test_a_disk_that_is_left_alone_stands_still():
    assert energy([], [], 20, 600) == (90, 0, 0, 0)


def test_one_burst_costs_a_spin_up_the_timeout_and_a_spin_down():
    used = energy([Transfer(0, disk_read=ONE_SECOND)], [], 20, 600)
    assert used.joules == pytest.approx(5 + 2.0 + 20 * 1.6 + 2.94 + (600 - 24.9) * 0.15)


def test_a_stop_waits_for_the_flash_and_later_io_is_another_spin_up():
    transfers = [Transfer(0, disk_read=80_000_000), Transfer(30, flash_written=80_000_000)]
    used = energy(transfers, [1], 20, 600)
    assert (used.spin_ups, used.spinning_seconds) == (1, pytest.approx(10))
    assert used.flash_joules == pytest.approx(10 * 0.37 + 590 * 0.0006)
    assert energy(transfers + [Transfer(15, disk_written=512)], [1], 20, 600).spin_ups == 2
