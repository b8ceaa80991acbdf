import os

# Two test workers share the cores with servers and daemons; BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

pytest.register_assert_rewrite("tests.support", "studies.cases", "studies.rigs")

from studies.rigs.processes import Server, closing_client, daemon_threads  # noqa: E402


def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("broad"):
            test = item.nodeid.partition("[")[0]
            if test in seen:
                item.add_marker(pytest.mark.long)
            seen.add(test)
        if "server" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.server)
        if "coverage" in item.path.name:
            item.add_marker(pytest.mark.long)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Keeps every test away from the user's own server."""
    monkeypatch.delenv("STREAMCI_URL", raising=False)
    monkeypatch.setenv("STREAMCI_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def server():
    # With everysec, writes are held back during a slow sync, and a kill would lose them.
    with Server("--appendfsync", "no") as server:
        yield server


@pytest.fixture
def client(server):
    with closing_client(server.url) as client:
        yield client


@pytest.fixture
def daemon(server):
    with daemon_threads(server.url) as daemon:
        yield daemon
