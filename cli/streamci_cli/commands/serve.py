import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from streamci.errors import InputError
from streamci.transport.catalog import declare
from streamci_cli.config import read_config
from streamci_cli.options import Http, Url
from streamci_cli.signals import stop_on_signals
from streamci_daemon.server.embedded import Fsync
from streamci_daemon.server.service import running
from streamci_daemon.settings import DECLARE_SECONDS, Settings
from streamci_daemon.web.address import listen

EXAMPLE = """\
# Start the daemon with a private server
serve
# Also create the streams in a file, and show them at http://localhost:8080
serve --config streams.toml --http 8080
# Use your own server, so that other machines can send data too
serve --url redis://localhost:6379"""


def command(
    url: Url = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Create the streams that this TOML file lists, such as `streams.toml`."
            "\n\nEach stream is a table `[streams.NAME]`, whose keys are the options of"
            " `create`, as in `relative = 0.05`. The daemon does not start if a listed stream"
            " exists with other options.",
        ),
    ] = None,
    http: Http = None,
    ingest: Annotated[
        bool,
        typer.Option(
            "--ingest",
            help="With `--http`: also accept observations by POST to `/api/observations/NAME`."
            "\n\nUse it for programs that can send HTTP but have no Redis client.",
        ),
    ] = False,
    token: Annotated[
        str | None,
        typer.Option(
            "--token",
            envvar="STREAMCI_HTTP_TOKEN",
            metavar="TOKEN",
            help="A secret that visitors of the web page and the API must give. It is required if"
            " other machines can reach `--http`."
            "\n\nPrefer the environment variable `STREAMCI_HTTP_TOKEN`, since other users of"
            " the machine can see a command line. A program sends the header `Authorization:"
            " Bearer TOKEN`. In a browser, open `/?token=TOKEN` once.",
        ),
    ] = None,
    report_every: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0.01,
            help="How often the daemon publishes a stream's report while data arrive."
            "\n\nIt sets the pace for programs that follow the reports on the server."
            " `query` always gets a current report.",
        ),
    ] = Settings.report_every,
    lease: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0.5,
            help="If this daemon hangs for so long, other daemons take over its streams."
            "\n\nIt matters only if several daemons share a server. Raise it, say to `30`,"
            " if a busy machine often pauses.",
        ),
    ] = Settings.lease_seconds,
    fsync: Annotated[
        Fsync | None,
        typer.Option(
            help="When the private server forces data to disk: `everysec` (the default) or"
            " `always`."
            "\n\nWith `everysec`, a power cut can lose the last second or two. `always` is"
            " slower, but writes each observation before it is acknowledged. For a server of"
            " your own, set `appendfsync` there.",
            metavar="WHEN",
        ),
    ] = None,
) -> None:
    """Run the daemon, which collects data from many programs and says when to stop.

    The daemon computes the confidence intervals of every stream, which is a named sequence of
    observations. Streams are stored on a Valkey or Redis server. Without a URL, `serve` starts a
    private one. It runs until Ctrl-C.
    """
    if url and fsync:
        raise InputError("--fsync is for the embedded server; set `appendfsync` on your own")
    if ingest and not http:
        raise InputError("--ingest needs a port; add --http 8080")
    specs = read_config(config) if config else {}
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log = logging.getLogger("streamci")
    log.setLevel(logging.INFO)
    stopping = stop_on_signals()
    settings = Settings(report_every=report_every, lease_seconds=lease)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(http, token)) if http else None
        service = stack.enter_context(running(url, None, settings, fsync or "everysec"))
        for name, spec in specs.items():
            declare(service.connection, name, spec, DECLARE_SECONDS)
        if listener:
            from streamci_daemon.web.server import serving

            page = stack.enter_context(serving(listener, service, token, ingest))
            log.info("page at %s", page)
            if ingest:
                log.info("POST observations to %sapi/observations/NAME", page)
        log.info("daemon %s serving %s", service.daemon.id, service.connection.address.shown)
        service.supervise(stopping)
    log.info("stopped")
