"""Once ``send`` has returned, the row reaches the server exactly once, or the program is told."""

import enum
import gc
import multiprocessing
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

from streamci import Client, InputError
from streamci.errors import ServerUnavailable, UnknownStream
from streamci.transport import outbox
from streamci.transport.keys import StreamKeys
from studies.rigs import producers
from studies.rigs.processes import daemon_threads, eventually, free_port

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

KEYS = StreamKeys("s")
QUICK = ["pool fork", "executor spawn", "closed_by_thread", "closed_by_signal", "interrupted"]
PROGRAMS = [
    *(
        f"{workers} {method}"
        for workers in ("pool", "process", "executor")
        for method in ("fork", "spawn", "forkserver")
    ),
    *(f"joblib {backend}" for backend in ("loky", "multiprocessing", "threading")),
    "os_fork fork",
]


def queued(server):
    return producers.queued(server, KEYS)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


def in_forked_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize(
    "program",
    [*QUICK, *(pytest.param(p, marks=pytest.mark.long) for p in PROGRAMS if p not in QUICK)],
)
def test_every_row_of_a_program_arrives_once(server, program):
    with producers.running(server.url, *program.split()) as process:
        producers.check(process, server)


def test_a_worker_buffers_only_within_its_own_with_block(server):
    def work():
        client.send("s", 0.0)
        with client:
            for value in (1.0, 2.0, 3.0):
                client.send("s", value)
        client.send("s", 4.0)

    with Client(server.url, flush_interval=3600) as client:
        in_forked_child(work)
    assert queued(server) == [0, 1, 2, 3, 4]
    assert server.redis.xlen(KEYS.input) == 3


def test_a_client_that_has_only_asked_can_ask_on_both_sides_of_a_fork(client, daemon):
    def ask():
        assert client.query("s", level=0.5, timeout=20).intervals[0].level == 0.5

    client.create("s")
    ask()
    in_forked_child(ask)
    ask()


def test_a_client_passed_with_every_task_is_one_producer_without_the_buffer(server):
    with Client(server.url, flush_interval=3600) as client:
        client.send("s", 9.0)
        for value in (1.0, 2.0):
            pickle.loads(pickle.dumps(client)).send_many("s", [value])
        assert server.redis.hlen(KEYS.producers) == 1
    assert queued(server) == [1, 2, 9]


def break_in(step, handler, call):
    """Run ``handler`` as a signal would, after so many steps of ``call``. Return whether it ran."""
    steps, folder = count(), str(Path(outbox.__file__).parent)

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(folder):
            return None
        frame.f_trace_opcodes = frame.f_code.co_name == "pack"
        if next(steps) == step:
            handler()
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        with suppress(KeyboardInterrupt):
            call()
    finally:
        sys.settrace(before)
    return next(steps) > step


@pytest.mark.parametrize("closes, raises", [(True, False), (False, True), (True, True)])
@pytest.mark.long
def test_a_signal_at_any_step_of_sending_loses_and_repeats_nothing(server, closes, raises):
    def handler():
        if closes:
            client.send("s", 3.0)
            client.close()
            assert {1, 3} <= set(queued(server))
        if raises:
            raise KeyboardInterrupt

    with Client(server.url, flush_interval=3600) as client:
        for step in count():
            client.send("s", 1.0)
            if not break_in(step, handler, lambda: client.send_many("s", [2.0])):
                break
            client.flush()
            arrived = sorted(queued(server))
            assert arrived == [1, 2, 3][: 2 + closes] or (
                raises and arrived == [1, 3][: 1 + closes]
            )
            server.redis.delete(KEYS.input)
    assert step > 200
    assert server.redis.hget(KEYS.meta, "lost") is None


def test_closing_does_not_break_another_threads_question(client, daemon):
    client.create("s")
    answers = []
    thread = threading.Thread(
        target=lambda: answers.extend(client.query("s", level=0.5) for _ in range(30))
    )
    thread.start()
    while thread.is_alive():
        client.close()
        gc.collect(1)
        thread.join(0.001)
    assert len(answers) == 30


def test_a_row_that_is_too_large_is_refused_and_blocks_no_other(client, daemon):
    client.create("s")
    client.send("s", 1.0)
    with pytest.raises(InputError, match="larger than an entry"):
        client.send("s", 2.0, **{f"f{number}": "x" * 8000 for number in range(600)})
    with pytest.raises(InputError, match="larger than an entry"):
        client.send("s", 2.0, **{"f" * (5 << 20): 0})
    client.send("s", 3.0)
    assert client.query("s").n == 2


def test_rows_that_fit_only_one_at_a_time_are_all_sent(server):
    with Client(server.url, flush_interval=3600) as client:
        for value, letter in enumerate("abc"):
            client.send("s", value, **{letter * (3 << 20): enum.Enum("Label", "A").A})
    assert queued(server) == [0, 1, 2]


@pytest.mark.long
def test_forgotten_clients_send_their_rows_and_leave_no_thread_or_socket(server):
    threads = set(threading.enumerate())
    for value in range(20):
        Client(server.url).send("s", float(value))
    eventually(lambda: set(threading.enumerate()) <= threads)
    assert sorted(queued(server)) == list(range(20))
    gc.collect()
    eventually(lambda: len(server.redis.client_list()) == 1)


def test_the_timer_starts_again_after_a_pause_and_after_a_failure(server, client):
    for total in (1, 2):
        client.send("s", 1.0)
        eventually(lambda total=total: len(queued(server)) == total and not client._has_timer)
    client.timeout = 0
    server.kill()
    with pytest.raises(ServerUnavailable):
        client.send_many("s", [1.0])
    server.start()
    eventually(lambda: len(queued(server)) == 3)


def test_an_exit_handler_that_runs_after_ours_can_still_send(server):
    python(
        "import atexit; atexit.register(lambda: client.send('s', 2.0)); import streamci;"
        f" client = streamci.Client({server.url!r}, flush_interval=99); client.send('s', 1.0)"
    )
    assert queued(server) == [1, 2]


def test_rows_that_cannot_be_sent_at_exit_get_a_warning():
    url = f"redis://127.0.0.1:{free_port()}"
    result = python(f"import streamci; streamci.Client({url!r}).send('s', 1.0)")
    assert "could not send its last observations" in result.stderr


def forget_chunks(server):
    server.redis.delete(KEYS.input, KEYS.producers, KEYS.producer_times)


@pytest.mark.parametrize("is_created", [True, False])
def test_first_chunks_that_the_server_forgot_are_reported(server, client, is_created):
    if is_created:
        client.create("s")
    for value in (1.0, 2.0):
        client.send_many("s", [value])
    forget_chunks(server)
    client.send_many("s", [3.0])
    client.create("s")
    with daemon_threads(server.url):
        report = client.query("s")
    assert (report.n, report.lost) == (1, 2)


def test_a_stream_created_again_has_lost_only_its_own_chunks(server, client):
    client.create("s")
    for value in (1.0, 2.0):
        client.send_many("s", [value])
    with Client(server.url) as other:
        other.delete("s")
        other.create("s")
    client.send_many("s", [3.0])
    assert server.redis.hget(KEYS.meta, "lost") is None
    forget_chunks(server)
    client.send_many("s", [4.0])
    assert server.redis.hget(KEYS.meta, "lost") == b"1"


def test_a_producer_whose_record_has_expired_has_lost_nothing(server, client):
    client.send_many("s", [1.0])
    producer = client._producers["s"]
    incarnation, seconds, base = producer._receipt.split(":")
    producer._receipt = f"{incarnation}:{int(seconds) - 8 * 24 * 3600}:{base}"
    server.redis.delete(KEYS.producers, KEYS.producer_times)
    client.send_many("s", [2.0])
    assert server.redis.hget(KEYS.meta, "lost") is None


def send_until_told(client):
    def is_told():
        try:
            client.send("s", 2.0)
        except UnknownStream as error:
            return error

    client.flush_size = 10**9
    raise eventually(is_told)


@pytest.mark.parametrize(
    "meet",
    [
        lambda client: client.create("s"),
        lambda client: client.status("s"),
        lambda client: client.send_many("s", [1.0]),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        send_until_told,
        lambda client: client.send_many("s", [2.0]),
        lambda client: (client.send("s", 2.0), client.close()),
        lambda client: pickle.loads(pickle.dumps(client)).should_stop("s"),
    ],
)
def test_a_client_that_knew_the_stream_says_that_it_is_gone(server, client, meet, use):
    with Client(server.url) as other:
        other.create("s")
        meet(client)
        other.delete("s")
        with pytest.raises(UnknownStream, match="no stream s any more"):
            use(client)
        assert not server.redis.keys()
        other.create("s")
    client.send_many("s", [3.0])
    assert queued(server) == [3]


def test_a_deleted_stream_does_not_hold_back_the_others(server):
    client = Client(server.url, flush_interval=3600)
    client.create("gone")
    for name in ("gone", "s"):
        client.send(name, 1.0)
    Client(server.url).delete("gone")
    with pytest.raises(UnknownStream):
        client.close()
    assert queued(server) == [1]


def test_after_its_own_delete_a_client_can_send_ahead_of_create(server, client):
    client.create("s")
    client.send("s", 1.0)
    client.delete("s")
    client.send_many("s", [2.0])
    assert queued(server) == [2]


def test_a_delete_that_fails_keeps_the_buffer(server, client):
    client.create("s")
    server.kill()
    client.timeout = 0
    client.send("s", 1.0)
    with pytest.raises(ServerUnavailable):
        client.delete("s")
    server.start()
    client.timeout = 30
    client.flush()
    assert queued(server) == [1]
