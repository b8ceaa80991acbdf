"""Sends a case of every kind through real processes while killing, pausing and cutting them.

The server runs on the files in deploy/, and each process logs in as the user of its role. The seed
fixes which faults come in which order; where exactly each lands is up to the scheduler.
Run as a module, this file is the producer process.
"""

import random
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from streamci.core.columns import gather_columns
from streamci.errors import ServerError
from streamci.transport import catalog, changes, restore
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys
from streamci.transport.producer import Producer
from streamci_daemon.state import lease
from studies.cases import assert_same_report, streams
from studies.rigs import ROOT, changing, producers
from studies.rigs.processes import Serve, closing_client, eventually
from studies.rigs.proxy import FULL, Proxy
from studies.rigs.topologies import as_user, fail_over, shipped_server

FAULTS = (
    *("kill_daemon", "pause_daemon", "kill_producer", "kill_server", "restart_server"),
    *("fill_server", "refuse_logins", "fail_over", "cut_replies", "cut_writes"),
    *("fork_client", "close_client", "interrupt_client", "cut_change"),
)
CHUNKS_PER_STEP = 12
LEASE_SECONDS = 1.5


def produce(url, steps):
    """For each step number on standard input, send the cases up to the end of that step."""
    connection, senders = Connection(url), {}
    for line in sys.stdin:
        for chunk in range(1, int(line) * CHUNKS_PER_STEP + 1):
            for name, case in streams().items():
                if name not in senders:
                    producer = Producer(connection, StreamKeys(name), 1 << 30, "harness")
                    senders[name] = [producer, int(producer.resume() or 0)]
                producer, start = senders[name]
                end = case.size * chunk // (steps * CHUNKS_PER_STEP)
                if end > start:
                    cursor = lambda rows, start=start: str(start + rows)  # noqa: E731
                    producer.send(*gather_columns(None, case.rows(start, end)), 60, cursor)
                    senders[name][1] = end
                    time.sleep(0.004)
        print(line, end="", flush=True)


class Run:
    def __init__(self, stack, rng, steps):
        self.rng, self.steps, self.step = rng, steps, 0
        self.stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.server = self.new_server()
        self.demoted = None
        self.proxy = stack.enter_context(Proxy(self.server.port))
        self.client = stack.enter_context(closing_client(as_user(self.proxy.url, "admin")))
        self.reader = stack.enter_context(closing_client(as_user(self.proxy.url, "reader")))
        self.reader.streams()
        self.seen = {}
        for name, case in streams().items():
            self.client.create(name, case.kind, **case.options)
        self.changing = changing.Changing(self.client, rng.randrange(1 << 30))
        self.start_producer()
        stack.callback(self.end_producer)
        self.started = []
        self.daemons = [self.new_daemon(), self.new_daemon()]

    def new_server(self):
        # With everysec, a server killed during a sync loses writes that it has acknowledged.
        return self.stack.enter_context(shipped_server(self.folder, "--appendfsync", "always"))

    def new_daemon(self):
        self.proxy.cut(0)
        url = as_user(self.proxy.url, "daemon")
        arguments = ("--url", url, "--lease", LEASE_SECONDS, "--report-every", 0.05)
        self.started.append(self.stack.enter_context(Serve(*arguments)))
        return self.started[-1]

    def start_producer(self):
        url = as_user(self.proxy.url, "producer")
        self.producer = subprocess.Popen(
            [sys.executable, "-m", "studies.rigs.faults", url, str(self.steps)],
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.producer.stdin.write(b"%d\n" % self.step)

    def end_producer(self):
        self.producer.kill()
        self.producer.communicate()

    def finish_step(self):
        """Wait for the producer, starting it again whenever it gives up."""
        for _ in range(10):
            assert select.select([self.producer.stdout], [], [], 90)[0], "the producer hangs"
            if self.producer.stdout.readline():
                return
            self.kill_producer()
        raise AssertionError("the producer keeps failing")

    def take_step(self, fault):
        self.finish_step()
        self.step += 1
        self.producer.stdin.write(b"%d\n" % self.step)
        time.sleep(self.rng.uniform(0, 0.004 * CHUNKS_PER_STEP * len(streams())))
        self.changing.queue()
        getattr(self, fault)()
        self.check_that_nothing_seen_is_taken_back()

    def kill_daemon(self):
        self.daemons.pop(self.rng.randrange(2)).kill()
        self.daemons.append(self.new_daemon())

    def kill_server(self):
        self.server.kill()
        self.server.start()

    def restart_server(self):
        self.server.restart()

    def fill_server(self):
        redis = self.server.redis
        redis.config_set("maxmemory", 1)
        self.proxy.refusal = FULL
        redis.client_kill_filter(_type="pubsub")
        if self.rng.random() < 0.5:
            self.kill_daemon()
        self.wait_until_drained()
        self.proxy.refusal = None
        redis.config_set("maxmemory", "2gb")

    def refuse_logins(self):
        redis, user = self.server.redis, self.rng.choice(["daemon", "daemon", "producer"])
        redis.execute_command("ACL", "SETUSER", user, "resetpass", ">other")
        redis.client_kill_filter(user=user)
        time.sleep(self.rng.choice([0.2, 0.5, 2 * LEASE_SECONDS]))
        redis.execute_command("ACL", "SETUSER", user, "resetpass", ">word")

    def fail_over(self):
        if self.demoted:
            self.demoted.kill()
        self.demoted, self.server = self.server, self.new_server()
        fail_over(self.demoted, self.server, self.proxy)
        self.wait_until_drained()

    def wait_until_drained(self):
        inputs = [StreamKeys(name).input for name in streams()]
        eventually(lambda: not any(map(self.server.redis.xlen, inputs)), 60)

    def cut_writes(self):
        """Lose the reply to one kind of write, while a stream is created, copied and deleted."""
        scripts = (lease._RENEW, lease._CLAIM, catalog._LIST, catalog._DECLARE)
        scripts += (restore._BEGIN, restore._ADD, restore._FINISH)
        marks = [script.sha.encode() for script in scripts] + [b"\nDEL\r", b"SREM", b"PUBLISH"]
        self.proxy.cut(self.rng.randint(1, 2), self.rng.choice(marks))
        assert self.client.create("spare")
        self.client.delete("spare")
        name, case = self.rng.choice(list(streams().items()))
        self.reader.export_stream(name, self.folder / "export")
        self.client.import_stream(self.folder / "export", "copy")
        # The producer's cursor is the number of rows that the state and the queue must hold.
        record = self.server.redis.hget(StreamKeys("copy").producers, "harness") or b"0"
        report = live_report(self.reader, "copy")
        assert (report.n, report.lost) == (case.count(int(record.split()[-1])), 0), (record, report)
        self.client.delete("copy")

    def cut_change(self):
        """Lose the reply to a change, and copy the changed stream while more are queued."""
        self.proxy.cut(self.rng.randint(1, 2), changes._QUEUE.sha.encode())
        self.changing.call()
        self.changing.queue()
        self.reader.export_stream(changing.NAME, self.folder / "export")
        self.client.import_stream(self.folder / "export", "copy")
        assert_same_report(live_report(self.reader, "copy"), self.changing.twin.report())
        self.client.delete("copy")

    def cut_replies(self):
        # Replies to anything, to a producer's append, or to a checkpoint.
        self.proxy.cut(self.rng.randint(1, 4), self.rng.choice([b"", b"harness", b"keep_from"]))
        time.sleep(0.2)

    def kill_producer(self):
        self.end_producer()
        self.start_producer()

    def fork_client(self):
        self.check_client(self.rng.choice(["pool", "process", "executor", "os_fork"]), "fork")

    def close_client(self):
        self.check_client(self.rng.choice(["closed_by_thread", "closed_by_signal"]))

    def interrupt_client(self):
        self.check_client("interrupted")

    def check_client(self, *program):
        """Run a program with a Client, and have the server fail as well once it is sending."""
        with producers.running(as_user(self.proxy.url, "producer"), *program) as process:
            eventually(lambda: self.server.redis.exists(producers.KEYS.input))
            self.rng.choice([self.kill_server, lambda: self.proxy.cut(4, b"SCI")])()
            producers.check(process, self.server)
        self.client.delete(producers.KEYS.name)

    def pause_daemon(self):
        paused = self.rng.choice(self.daemons)
        paused.process.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: paused.id not in {item.owner for item in self.client.streams()})
        finally:
            paused.process.send_signal(signal.SIGCONT)

    def check_that_nothing_seen_is_taken_back(self):
        for status in self.client.streams():
            assert status.error is None, status.error
            before, self.seen[status.name] = self.seen.get(status.name), status.report
            if before and status.name != changing.NAME:
                assert status.report.n >= before.n
                assert not before.decision.final or status.report.decision == before.decision

    def check_the_result(self):
        self.finish_step()
        self.proxy.cut(0)
        assert not any("set aside" in daemon.log for daemon in self.started)
        assert_same_report(live_report(self.client, changing.NAME), self.changing.twin.report())
        for name, case in streams().items():
            assert_same_report(live_report(self.client, name), case.expected)
            output = self.server.redis.xrange(StreamKeys(name).output)
            assert sum(fields[b"type"] == b"decision" for _, fields in output) == 1


def live_report(client, name):
    return eventually(lambda: not (report := client.query(name, timeout=30)).stale and report, 60)


def run_with_faults(seed, rounds):
    """Inject every kind of fault ``rounds`` times, check the result, and count what was done."""
    rng = random.Random(seed)
    faults = rng.sample(FAULTS * rounds, len(FAULTS) * rounds)
    with ExitStack() as stack:
        run = Run(stack, rng, len(faults))
        for fault in faults:
            run.take_step(fault)
        run.check_the_result()
        return Counter(faults) + Counter({"replies cut": run.proxy.cuts})


if __name__ == "__main__":
    # A producer whose very first call is cut gives up, and the harness starts another.
    with suppress(ServerError):
        produce(sys.argv[1], int(sys.argv[2]))
