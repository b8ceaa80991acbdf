"""Real servers, daemons and commands, each private to the test that starts it."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import redis

from streamci import Client, StreamciError
from streamci.transport.connection import Connection
from streamci_daemon.daemon import Daemon
from streamci_daemon.server.binary import server_binary
from streamci_daemon.settings import Settings

COMMAND = [sys.executable, "-m", "streamci_cli"]


def eventually(condition, seconds=30):
    """Return the first true result of ``condition``, which may raise while a server is away."""
    deadline, last, pause = time.monotonic() + seconds, None, 0.002
    while time.monotonic() < deadline:
        try:
            if last := condition():
                return last
        except (StreamciError, redis.RedisError) as error:
            last = error
        time.sleep(pause := min(0.02, 1.5 * pause))
    raise AssertionError(f"still not so after {seconds} s; last result: {last!r}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


class Server:
    """A server on loopback with an append-only file. ``redis`` is a plain client of it."""

    def __init__(self, *options, config=None, binary=None, login=""):
        self.folder = Path(tempfile.mkdtemp(prefix="streamci-test-"))
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.redis = redis.Redis.from_url(self.url.replace("//", f"//{login}"), protocol=2)
        (self.folder / "server.conf").write_text(config or 'appendonly yes\nsave ""\n')
        self._command = [
            *(binary or server_binary(), str(self.folder / "server.conf")),
            *("--port", str(self.port), "--bind", "127.0.0.1", "--dir", str(self.folder)),
            *map(str, options),
        ]
        self.start()

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(self._command, cwd=self.folder, stdout=log, stderr=log)
        eventually(self._answers)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.redis.ping()
        except redis.AuthenticationError:
            return True

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.process.terminate()
        assert self.process.wait(40) == 0
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.redis.close()
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)


@contextmanager
def daemon_threads(url, **settings):
    """A daemon inside this process, for tests that need not kill it."""
    daemon = Daemon(Connection(url), Settings(**{"report_every": 0.05, **settings}))
    daemon.start()
    try:
        yield daemon
    finally:
        daemon.stop()


class Serve:
    """A ``streamci serve`` process, which is ready when this returns."""

    def __init__(self, *arguments, env=None, under=()):
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        command = [*under, *COMMAND, "serve", *map(str, arguments)]
        self.process = subprocess.Popen(command, env=environment(env), stderr=self._log)
        eventually(self._serving)
        self.id = self.log.split(" serving ")[0].split()[-1]

    def _serving(self):
        assert self.process.poll() is None, self.log
        return " serving " in self.log

    @property
    def log(self):
        # The daemon shares the file's position, and moves it to the end with each line it writes.
        file = self._log.fileno()
        return os.pread(file, os.fstat(file).st_size, 0).decode(errors="replace")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(40)
        finally:
            self.kill()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()
        self._log.close()


def environment(extra=None):
    inherited = {k: v for k, v in os.environ.items() if k not in ("STREAMCI_URL", "FORCE_COLOR")}
    return inherited | {key: str(value) for key, value in (extra or {}).items()}


def streamci(*arguments, code=0, input="", env=None, cwd=None):
    """Run a command, and check its exit code and that it shows no traceback."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=input,
        env=environment(env),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == code, result.stdout + result.stderr
    return result


def streamci_json(command, *arguments, **keywords):
    return json.loads(streamci(command, "--json", *arguments, **keywords).stdout)


@contextmanager
def closing_client(url, **options):
    """A client whose server may be gone by the end of the test."""
    client = Client(url, **options)
    try:
        yield client
    finally:
        client.timeout = 0
        with suppress(StreamciError):
            client.close()
