"""The runs that come before the counted ones: warm-up runs, and those that time the shell."""

from collections import deque
from statistics import median

from streamci.running.scheduler import nth_seed
from streamci_cli.running.job import Job
from streamci_cli.running.launcher import CommandFailed, Launcher
from streamci_cli.running.runner import RunOptions

_EMPTY_SHELL = ("sh", "-c", "")
_SHELL_RUNS = 31


class Rehearsal:
    """Makes these runs one at a time. Their seeds are none of the counted runs'."""

    def __init__(self, options: RunOptions, launcher: Launcher) -> None:
        self._options, self._launcher = options, launcher
        is_timed = options.has_shell and options.measure == "time"
        self._shells_due = _SHELL_RUNS * is_timed
        self._shells: list[Job] = []
        self._warmups = deque(
            (number, label, options.sweep.at(scenario))
            for number in range(1, options.warmup_runs + 1)
            for scenario in options.sweep.listed
            for label in options.commands
        )
        self._last: tuple[str, Job] | None = None

    def advance(self) -> bool:
        """Start the next run if none is going. Return False once all have ended."""
        if self._launcher.running:
            return True
        options = self._options
        if self._last and (job := self._last[1]).status and options.measure != "success":
            cause = "took longer than --run-timeout" if job.timed_out else job.describe_exit()
            raise CommandFailed(f"{self._last[0]} {cause}")
        if len(self._shells) < self._shells_due:
            self._shells.append(self._launcher.start(_EMPTY_SHELL, "", 0, "none"))
        elif self._warmups:
            number, label, at = self._warmups.popleft()
            source, seed = f"warmup-{number}", nth_seed(options.seed_key, -number)
            job = self._launcher.start(options.command(label, seed, at), source, seed, "none")
            self._last = f"{source}{label and ' of '}{label}", job
        return bool(self._launcher.running)

    @property
    def shell_seconds(self) -> float:
        """The time that a shell takes to do nothing. Left in, it would pull a ratio towards 1."""
        return median(job.seconds for job in self._shells) if self._shells else 0.0
