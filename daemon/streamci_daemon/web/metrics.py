"""The streams as Prometheus metrics, read from the server at each scrape."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamci.errors import ServerError, UnknownStream
from streamci.results.formatting import printable
from streamci.results.history import tracked
from streamci.results.interval import Action, Status, Verdict
from streamci.results.scenarios import has_scenarios, standings
from streamci.transport.catalog import stream_names
from streamci.transport.client import Client
from streamci.views.overview import Overview

MAX_INTERVALS = 100
"""Intervals of one stream that get metrics, since each is a series in Prometheus."""
_SILENCE_SECONDS = 3.0
"""A server that yields no stream in this time counts as down. Prometheus waits for 10 s."""

_Reading = Callable[[Overview], float | None]
_COUNTERS: dict[str, tuple[str, _Reading]] = {
    "observations": ("Observations counted.", lambda item: item.report.n),
    "rejected": ("Observations rejected.", lambda item: item.report.rejected),
    "lost_entries": ("Queue entries lost before they were read.", lambda item: item.report.lost),
}
_GAUGES: dict[str, tuple[str, _Reading]] = {
    "backlog_entries": ("Queue entries behind no checkpoint.", lambda item: item.status.backlog),
    "checkpoint_age_seconds": ("Age of the checkpoint.", lambda item: item.status.checkpoint_age),
    "stale": ("1 if no daemon holds a lease.", lambda item: not item.served),
    "failed": ("1 if the stream is set aside.", lambda item: item.state == "failed"),
    "stop_in_doubt": ("1 if later data discredit the stop.", lambda item: bool(item.report.doubt)),
    "needed_observations": (
        "The forecast of the total count.",
        lambda item: item.report.decision.needed if item.report.decision else None,
    ),
}


class Metrics:
    """Answers scrapes in time even if the server hangs. Those that overlap share one reading."""

    def __init__(self, client: Client) -> None:
        self._client = client
        # Readings that were given up keep their threads until the server's own time-out.
        self._threads = ThreadPoolExecutor(8, "metrics")
        self._scrape: asyncio.Task[bytes] | None = None

    async def scrape(self) -> bytes:
        if self._scrape is None or self._scrape.done():
            self._scrape = asyncio.create_task(self._watch())
        return await asyncio.shield(self._scrape)

    async def _watch(self) -> bytes:
        """Wait for as long as the reading advances, since many streams take long in any case."""
        items, seen = list[Overview](), -1
        reading = asyncio.wrap_future(self._threads.submit(self._read, items))
        while not reading.done() and len(items) > seen:
            seen = len(items)
            await asyncio.wait([reading], timeout=_SILENCE_SECONDS)
        reached = reading.done() and reading.result()
        reading.cancel()
        return await asyncio.to_thread(_exposition, items if reached else [], reached)

    def _read(self, items: list[Overview]) -> bool:
        """Add the streams to ``items`` one by one, and return whether the server answered."""
        try:
            served = bool(self._client.daemons())
            for name in stream_names(self._client.connection):
                with suppress(UnknownStream):
                    items.append(Overview(self._client.status(name), served))
        except ServerError:
            return False
        return True


class _Streams(Collector):
    def __init__(self, items: list[Overview], reached: bool) -> None:
        self._items = items
        self._reached = reached

    def collect(self) -> Iterator[Metric]:
        items, reached = self._items, self._reached
        yield GaugeMetricFamily("streamci_server_up", "1 if the server answers.", value=reached)
        for family, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (help, read) in table.items():
                metric = family(f"streamci_{name}", help, labels=["stream"])
                for item in items:
                    if (value := read(item)) is not None:
                        metric.add_metric([item.status.name], value)
                yield metric
        yield _decisions(items)
        yield from _verdicts(items)
        yield _scenarios(items)
        yield from _intervals(items)


def _decisions(items: list[Overview]) -> Metric:
    metric = GaugeMetricFamily(
        "streamci_decision", "1 for the action.", labels=["stream", "action"]
    )
    for item in items:
        if decision := item.report.decision:
            for action in get_args(Action):
                metric.add_metric([item.status.name, action], action == decision.action)
    return metric


def _verdicts(items: list[Overview]) -> Iterator[Metric]:
    labels = ["stream", "verdict"]
    whole = GaugeMetricFamily("streamci_verdict", "1 for the verdict.", labels=labels)
    claims = GaugeMetricFamily("streamci_claims", "Claims with the verdict.", labels=labels)
    for item in items:
        if (decision := item.report.decision) and decision.claims:
            found = Counter(claim.verdict for claim in decision.claims)
            for verdict in (*get_args(Verdict), None):
                key = [item.status.name, verdict or "open"]
                whole.add_metric(key, verdict == decision.verdict)
                claims.add_metric(key, found[verdict])
    yield from (whole, claims)


def _scenarios(items: list[Overview]) -> Metric:
    metric = GaugeMetricFamily(
        "streamci_scenarios", "Scenarios with the verdict or action.", labels=["stream", "outcome"]
    )
    for item in (item for item in items if has_scenarios(item.report)):
        found = Counter(x.verdict or x.action or "continue" for x in standings(item.report))
        for outcome in (*get_args(Action), *get_args(Verdict)):
            metric.add_metric([item.status.name, outcome], found[outcome])
    return metric


def _labels(names: list[str]) -> list[str]:
    """Return a label for each name. Prometheus drops a series whose labels repeat another's.

    Control codes are spelt out, and where that gives a label which is taken, a number is added.
    A name that needs no escape keeps its label, whatever the others are.
    """
    plain = {name for name in names if printable(name) == name}
    labels: list[str] = []
    for name in names:
        label, number = printable(name), 1
        while label in labels or (label != name and label in plain):
            number += 1
            label = f"{printable(name)} #{number}"
        labels.append(label)
    return labels


def _intervals(items: list[Overview]) -> Iterator[Metric]:
    labels = ["stream", "interval"]
    helps = {"estimate": "The estimate.", "low": "The lower bound.", "high": "The upper bound."}
    numbers = {
        part: GaugeMetricFamily(f"streamci_{part}", help, labels=labels)
        for part, help in helps.items()
    }
    states = GaugeMetricFamily("streamci_status", "1 for the status.", labels=[*labels, "status"])
    counts = GaugeMetricFamily(
        "streamci_intervals", "Intervals with the status.", labels=["stream", "status"]
    )
    sizes = GaugeMetricFamily("streamci_effective_size", "The effective size.", labels=labels)
    rhats = GaugeMetricFamily("streamci_rhat", "Split R-hat over the sources.", labels=labels)
    for item in items:
        found = Counter(interval.status for interval in item.report.intervals)
        for status in get_args(Status):
            counts.add_metric([item.status.name, status], found[status])
        shown = tracked(item.report, MAX_INTERVALS, item.spec.named_targets)
        for interval, label in zip(shown, _labels([each.name for each in shown]), strict=True):
            key = [item.status.name, label]
            for part, metric in numbers.items():
                if (value := getattr(interval, part)) is not None:
                    metric.add_metric(key, value)
            for part, metric in (("effective_size", sizes), ("rhat", rhats)):
                if (value := interval.details.get(part)) is not None:
                    metric.add_metric(key, value)
            for status in get_args(Status):
                states.add_metric([*key, status], status == interval.status)
    yield from (*numbers.values(), states, counts, sizes, rhats)


def _exposition(items: list[Overview], reached: bool) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Streams(items, reached))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
