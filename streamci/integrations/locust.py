"""Ends a Locust test once its response times are known precisely enough."""

import logging
from collections.abc import Iterable
from typing import Any, Unpack

from streamci.errors import StreamciError
from streamci.extras import optional_module
from streamci.integrations.feed import Feed, FeedOptions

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

    Parameters
    ----------
    environment
        Locust's ``Environment``, with its runner. Give it only when you use Locust as a library.
    options
        The keywords of ``Feed``. ``variables`` picks some of the request names.
    """

    def __init__(self, environment: Any = None, **options: Unpack[FeedOptions]) -> None:
        super().__init__(**options)
        self._is_loaded = self._is_ending = self._has_failed = False
        self._unsent: list[tuple[str, float]] = []
        if environment:
            self._attach(environment)
        else:
            optional_module("locust", "tools").events.init.add_listener(self._on_init)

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
        events.spawning_complete.add_listener(self._on_spawning_complete)
        events.request.add_listener(self._on_request)
        events.report_to_master.add_listener(self._on_report_to_master)
        events.worker_report.add_listener(self._on_worker_report)
        events.quitting.add_listener(self._on_quitting)

    def _on_spawning_complete(self, **_: Any) -> None:
        self._is_loaded = True

    def _on_request(self, name: str, response_time: float | None, **_: Any) -> None:
        if not self._is_loaded or response_time is None:
            return
        if self._is_worker:
            self._unsent.append((name, response_time))
        else:
            self._take([(name, response_time)], "0")

    def _on_report_to_master(self, data: dict[str, Any], **_: Any) -> None:
        data[_KEY], self._unsent = self._unsent, []

    def _on_worker_report(self, client_id: str, data: dict[str, Any], **_: Any) -> None:
        self._take(data.get(_KEY, ()), client_id)

    def _take(self, requests: Iterable[tuple[str, float]], source: str) -> None:
        if self._has_failed:
            return
        try:
            for name, response_time in requests:
                self._add(response_time, source, name=name)
            is_over = self.done
        except StreamciError as error:
            _log.error("streamci: %s", error)
            self._environment.process_exit_code = 2
            self._has_failed = is_over = True
        if is_over and not self._is_ending:
            self._is_ending = True
            # Quitting waits for the users to end, and this may be running in one of them.
            optional_module("gevent", "tools").spawn(self._environment.runner.quit)

    def _on_quitting(self, **_: Any) -> None:
        if not (self._is_worker or self._has_failed):
            print(report := self.report())
            if report.decision and report.decision.claims and report.exit_code:
                self._environment.process_exit_code = report.exit_code
