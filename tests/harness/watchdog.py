"""A time limit that also works while the test is stuck inside the kernel."""

import contextlib
import signal
import threading


class TimedOut(BaseException):
    """Not an Exception, so that no handler in a test swallows it."""


@contextlib.contextmanager
def time_limit(seconds, describe, release):
    """After `seconds`, calls `release` from another thread and raises TimedOut in this one.

    A signal alone is not enough: a request that a FUSE daemon has read outlasts even SIGKILL.
    Yields a list that gains a report on expiry, as TimedOut may land where it is swallowed.
    """
    reports = []

    def expire():
        try:
            reports.append(f"not done after {seconds} s\n{describe()}")
        finally:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            release()

    def interrupt(number, frame):
        raise TimedOut(*reports)

    previous = signal.signal(signal.SIGUSR1, interrupt)
    timer = threading.Timer(seconds, expire)
    timer.start()
    try:
        yield reports
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGUSR1, previous)
