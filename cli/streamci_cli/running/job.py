"""One copy of the user's command, in a process group of its own."""

import errno
import hashlib
import os
import pty
import signal
import subprocess
import time
import tty
from collections.abc import Sequence
from contextlib import suppress

from streamci.errors import InputError

_SEED_MASK = (1 << 31) - 1


def job_seed(key: str, number: int) -> int:
    """Return a seed that fits 31 bits, and differs for every ``number`` under one ``key``.

    Each step can be undone, so no two numbers collide. Consecutive seeds would be simpler, but
    give some generators related streams.
    """
    seed = int.from_bytes(hashlib.sha256(key.encode()).digest()[:4]) + number
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        seed = seed * multiplier & _SEED_MASK
        seed ^= seed >> 15
    return seed


def parse_signal(text: str) -> signal.Signals:
    try:
        if text.isdecimal():
            return signal.Signals(int(text))
        return signal.Signals["SIG" + text.upper().removeprefix("SIG")]
    except (KeyError, ValueError):
        raise InputError(f"--signal {text} is not a signal; try TERM, INT or USR1") from None


class Job:
    """With ``terminal``, the output is a pseudo-terminal, which programs flush line by line."""

    def __init__(self, command: Sequence[str], source: str, seed: int, terminal: bool) -> None:
        self.source = source
        self.output, writing = pty.openpty() if terminal else os.pipe()
        self.drained = False
        if terminal:
            tty.setraw(writing)
        variables = {"STREAMCI_SOURCE": source, "STREAMCI_SEED": str(seed), "PYTHONUNBUFFERED": "1"}
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=writing,
                env=os.environ | variables,
                start_new_session=True,
            )
        except OSError as error:
            os.close(self.output)
            raise InputError(
                f"cannot start {command[0]}: {error.strerror}; give the program and its arguments"
                " as separate words after --"
            ) from None
        finally:
            os.close(writing)
        os.set_blocking(self.output, False)

    def read(self) -> bytes:
        """Return what has been written since the last call."""
        try:
            data = os.read(self.output, 1 << 16)
        except OSError as error:
            # A pseudo-terminal reports its end as EIO.
            self.drained |= error.errno != errno.EAGAIN
            return b""
        self.drained |= not data
        return data

    @property
    def status(self) -> int | None:
        return self._process.poll()

    def describe_exit(self) -> str:
        status = self.status or 0
        if status >= 0:
            return f"failed with exit status {status}"
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"

    def signal_group(self, number: int) -> bool:
        """Signal every process of the job, and return whether there was one."""
        self._process.poll()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)
            return True
        return False

    def kill(self) -> None:
        self.signal_group(signal.SIGKILL)
        self._process.wait()
        os.close(self.output)


def end_jobs(jobs: Sequence[Job], polite: int, grace: float) -> None:
    """Ask the jobs to end, and after ``grace`` seconds, or a second Ctrl-C, force them."""
    try:
        left = [job for job in jobs if job.signal_group(polite)]
        deadline = time.monotonic() + grace
        while left and time.monotonic() < deadline:
            # A job that saves its work as it ends must not block on output that nobody reads.
            if not b"".join(job.read() for job in left):
                time.sleep(0.01)
            left = [job for job in left if job.signal_group(0)]
    finally:
        for job in jobs:
            job.kill()
