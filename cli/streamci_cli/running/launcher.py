"""Starts, hears and ends jobs, by way of the process in ``keeper.py``."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from streamci.errors import InputError, StreamciError
from streamci_cli.running.job import Job, Output

# -S skips the installed packages, for a quick start; -P keeps this folder's modules off the path.
_KEEPER = (sys.executable, "-S", "-P", str(Path(__file__).with_name("keeper.py")))
_WAKE_SECONDS = 0.5


class Launcher:
    """To end a job, it sends the signal ``polite``, and after ``grace`` seconds SIGKILL.

    A job that takes more than ``timeout`` seconds is ended, and marked as ``timed_out``.
    """

    def __init__(
        self, polite: int, grace: float, timeout: float, tell: Callable[[str], None]
    ) -> None:
        self.running: list[Job] = []
        self._grace, self._timeout, self._tell = grace, timeout, tell
        self._channel, other = socket.socketpair()
        with other:
            self._keeper = subprocess.Popen(
                [*_KEEPER, str(int(polite)), str(grace)],
                stdin=other.fileno(),
                stdout=subprocess.DEVNULL,
                # Out of reach of Ctrl-C, and of a signal to our whole process group.
                start_new_session=True,
            )
        self._partial, self._is_open = b"", True
        self._replies: list[dict[str, Any]] = []
        self._exits: list[dict[str, Any]] = []

    def start(self, command: Sequence[str], source: str, seed: int, output: Output) -> Job:
        variables = {"STREAMCI_SOURCE": source, "STREAMCI_SEED": str(seed), "PYTHONUNBUFFERED": "1"}
        job = Job(source, seed)
        with job.opening(output) as outputs:
            reply = self._ask({"command": command, "variables": variables}, outputs)
            if "error" in reply:
                several = ", or each of several commands with --command" * (" " in command[0])
                raise InputError(
                    f"cannot start {command[0]}: {reply['error']}; give the program and its"
                    f" arguments as separate words after --{several}"
                )
        job.pid, job.launched_at = reply["pid"], reply["at"]
        self.running.append(job)
        return job

    def listen(self, seconds: float) -> None:
        """Wait at most ``seconds`` for output, and clear up after the jobs that have finished."""
        ready = self._wait(self.running, 0 if self._exits else seconds)
        self._check_keeper()
        self._note_exits()
        # Taken once, since ending a job takes time in which the others are not heard.
        now = time.monotonic()
        for job in tuple(self.running):
            data = job.read() if job.output in ready or job.status is not None else b""
            job.unread += data
            job.heard_at = now if data or job.status is None else job.heard_at
            # A child that the command left behind may keep the output open for ever.
            quiet = not data and (job.status or now - job.heard_at > self._grace)
            is_over = job.status is not None and (job.output is None or quiet)
            job.timed_out = (job.seconds if is_over else now - job.age_from) > self._timeout
            if is_over or job.timed_out:
                self._end(job)

    def _end(self, job: Job) -> None:
        """End what is left of a job, and return when it has gone."""
        job.was_stopped = job.status is None
        self._ask({"end": job.pid}, ending=[job])
        self.running.remove(job)
        job.close()

    def close(self) -> None:
        """End all that the jobs have started, and name any process that survives."""
        self._note_exits()
        for job in self.running:
            job.was_stopped |= job.status is None
        try:
            with self._channel, self._cut_short():
                with suppress(OSError):
                    self._channel.shutdown(socket.SHUT_WR)
                self._await(lambda: False, self.running)
        finally:
            has_died = self._keeper.wait() != 0
            self._note_exits()
            while self.running:
                (job := self.running.pop()).close()
                if has_died and job.status is None:
                    with suppress(OSError):
                        os.killpg(job.pid, signal.SIGKILL)

    def _ask(
        self, request: dict[str, Any], outputs: Sequence[int] = (), ending: Sequence[Job] = ()
    ) -> dict[str, Any]:
        with suppress(ConnectionError):
            if outputs:
                socket.send_fds(self._channel, [b" "], outputs)
            self._channel.sendall(json.dumps(request).encode() + b"\n")
        self._await(lambda: bool(self._replies), ending)
        self._check_keeper()
        return self._replies.pop()

    def _await(self, is_done: Callable[[], bool], ending: Sequence[Job]) -> None:
        with self._cut_short():
            while self._is_open and not is_done():
                # A signal that reaches another thread is handled only once this one wakes.
                ready = self._wait(ending, _WAKE_SECONDS)
                # A job that saves its work as it ends must not block on output that nobody reads.
                for job in ending:
                    if job.output in ready:
                        job.read()

    @contextmanager
    def _cut_short(self) -> Iterator[None]:
        """Let a second Ctrl-C make the keeper kill the jobs at once."""
        try:
            yield
        except KeyboardInterrupt:
            self._keeper.send_signal(signal.SIGINT)
            raise

    def _wait(self, jobs: Sequence[Job], seconds: float) -> set[int]:
        """Take in the keeper's messages, and return the outputs of ``jobs`` that can be read."""
        waiting = select.poll()
        for number in (self._channel.fileno(), *(job.output for job in jobs)):
            if number is not None:
                waiting.register(number, select.POLLIN)
        ready = {number for number, _ in waiting.poll(1000 * seconds)}
        if self._channel.fileno() in ready:
            data = b""
            with suppress(ConnectionError):
                data = self._channel.recv(1 << 16)
            self._is_open = bool(data)
            *lines, self._partial = (self._partial + data).split(b"\n")
            for message in map(json.loads, lines):
                if "warning" in message:
                    self._tell(message["warning"])
                else:
                    (self._exits if "exited" in message else self._replies).append(message)
        return ready

    def _note_exits(self) -> None:
        """An exit may be heard before its start. Those of adopted orphans match no job."""
        exits, self._exits = {message["exited"]: message for message in self._exits}, []
        for job in self.running:
            if job.status is None and (message := exits.get(job.pid)):
                job.note_exit(message["status"], message["at"] - job.launched_at)

    def _check_keeper(self) -> None:
        if not self._is_open:
            raise CommandFailed(
                f"process {self._keeper.pid}, which starts and ends the commands, has died; check"
                " with ps that none of them is left running"
            )


class CommandFailed(StreamciError):
    """The user's command ended with an error, or could not be seen through."""
