"""Commands run in the test's own process, which spares the start of an interpreter."""

import io
import json
import signal
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from types import SimpleNamespace

from streamci_cli.main import execute


def streamci(*arguments, code=0, cwd="."):
    """Run a command, and check its exit code."""
    out, err = io.StringIO(), io.StringIO()
    with ExitStack() as stack, chdir(cwd), redirect_stdout(out), redirect_stderr(err):
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP):
            stack.callback(signal.signal, number, signal.getsignal(number))
        found = execute(list(map(str, arguments)))
    assert found == code, out.getvalue() + err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def streamci_json(command, *arguments, **keywords):
    return json.loads(streamci(command, "--json", *arguments, **keywords).stdout)
