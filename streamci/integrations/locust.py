"""Ends a Locust test once its response times are known precisely enough."""

import logging
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from streamci.errors import StreamciError
from streamci.extras import optional_module
from streamci.integrations.feed import Feed, FeedOptions
from streamci.notes import note
from streamci.results.formatting import listing
from streamci.results.report import Report

_log = logging.getLogger(__name__)

_KEY = "streamci"
"""Where a worker's report to the master holds its response times."""


class Watch(Feed):
    """Create one in a locustfile to end the load test once the target is met.

    It estimates the response time of each request name, in milliseconds, and prints the report
    when Locust quits. Requests count from the moment that all users are running. Failed requests
    count too, as in Locust's own figures. In a distributed test the workers send their times to
    the master, and each worker is a separate source. With ``require``, Locust exits with 4 if a
    claim fails, and with 3 if the test ends without a verdict.

    Where one name is requested with several methods, the first keeps the name, and the others are
    called like ``POST /cart``. Each test that is started in the web interface has its own report.

    Parameters
    ----------
    environment
        Locust's ``Environment``, with its runner. Give it only when you use Locust as a library.
    options
        The keywords of ``Feed``. ``variables`` picks some of the request names, which may have
        their method in front.
    """

    def __init__(self, environment: Any = None, **options: Unpack[FeedOptions]) -> None:
        super().__init__(**options)
        self._is_loaded = self._is_ending = self._has_failed = False
        self._is_untold = True
        self._unsent: list[tuple[str, str, float]] = []
        self._names: dict[str, dict[str, str]] = {}
        """For each of Locust's names, what the requests of each method are called here."""
        if environment:
            self._attach(environment)
        else:
            optional_module("locust", "tools").events.init.add_listener(self._on_init)

    def report(self, level: float | None = None) -> Report:
        """Return the current intervals and the decision."""
        report = super().report(level)
        shared = [
            f"{method} {name}"
            for name, by_method in self._names.items()
            for method, own in by_method.items()
            if own == name and len(by_method) > 1
        ]
        notes = [note("methods-apart", requests=listing(shared))] if shared else []
        return replace(report, notes=(*report.notes, *notes))

    def _on_init(self, environment: Any, **_: Any) -> None:
        try:
            self._attach(environment)
        except StreamciError as error:
            # Locust would log any other exception, and then load the service for ever.
            raise SystemExit(f"streamci: {error}") from None

    def _attach(self, environment: Any) -> None:
        self._environment, events = environment, environment.events
        worker = optional_module("locust.runners", "tools").WorkerRunner
        self._is_worker = isinstance(environment.runner, worker)
        if not self._is_worker:
            self._open(by="name")
        events.test_start.add_listener(self._on_test_start)
        events.test_stop.add_listener(self._on_test_stop)
        events.spawning_complete.add_listener(self._on_spawning_complete)
        events.request.add_listener(self._on_request)
        events.report_to_master.add_listener(self._on_report_to_master)
        events.worker_report.add_listener(self._on_worker_report)
        events.quitting.add_listener(self._on_quitting)

    def _on_test_start(self, **_: Any) -> None:
        self._is_loaded, self._is_ending, self._unsent = False, False, []
        if self._names:
            # The next test may have another load or host, so it is a run of its own.
            self._name_run()
            self._open(by="name")

    def _on_test_stop(self, **_: Any) -> None:
        if self._environment.web_ui:
            self._tell()

    def _on_spawning_complete(self, **_: Any) -> None:
        self._is_loaded = True

    def _on_request(
        self, name: str, response_time: float | None, request_type: str = "", **_: Any
    ) -> None:
        if not self._is_loaded or response_time is None:
            return
        if self._is_worker:
            self._unsent.append((request_type, name, response_time))
        else:
            self._take([(request_type, name, response_time)], "0")

    def _on_report_to_master(self, data: dict[str, Any], **_: Any) -> None:
        data[_KEY], self._unsent = self._unsent, []

    def _on_worker_report(self, client_id: str, data: dict[str, Any], **_: Any) -> None:
        self._take(data.get(_KEY, ()), client_id)

    def _take(self, requests: Iterable[tuple[str, str, float]], source: str) -> None:
        if self._has_failed:
            return
        try:
            for method, name, response_time in requests:
                self._add(response_time, source, name=self._name_of(method, name))
                self._is_untold = True
            is_over = self.done
        except StreamciError as error:
            _log.error("streamci: %s", error)
            self._environment.process_exit_code = 2
            self._has_failed = is_over = True
        if is_over and not self._is_ending:
            self._is_ending = True
            runner = self._environment.runner
            end = runner.stop if self._environment.web_ui else runner.quit
            # That waits for the users to end, and this may be running in one of them.
            optional_module("gevent", "tools").spawn(end)

    def _name_of(self, method: str, name: str) -> str:
        by_method = self._names.setdefault(name, {})
        if method not in by_method:
            full = f"{method} {name}"
            is_listed = full in getattr(self._opened.spec, "variables", ())
            by_method[method] = full if by_method or is_listed else name
        return by_method[method]

    def _on_quitting(self, **_: Any) -> None:
        report = self._tell()
        if report and report.decision and report.decision.claims and report.exit_code:
            self._environment.process_exit_code = report.exit_code

    def _tell(self) -> Report | None:
        """Return the report, and print it unless that has been done since the last request."""
        if self._is_worker or self._has_failed:
            return None
        report = self.report()
        if self._is_untold:
            is_json = getattr(self._environment.parsed_options, "json", False)
            print(report, file=sys.stderr if is_json else sys.stdout, flush=True)
        self._is_untold = False
        return report
