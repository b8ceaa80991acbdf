"""The streams as Prometheus metrics, read from the server at each scrape."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamci.errors import ServerError
from streamci.results.formatting import printable
from streamci.results.history import tracked
from streamci.results.interval import Action, Status
from streamci.transport.client import Client
from streamci.views.overview import Overview, overviews

MAX_INTERVALS = 100
"""Intervals of one stream that get metrics, since each is a series in Prometheus."""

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
    "needed_observations": (
        "The forecast of the total count.",
        lambda item: item.report.decision.needed if item.report.decision else None,
    ),
}


class _Streams(Collector):
    def __init__(self, client: Client) -> None:
        self._client = client

    def collect(self) -> Iterator[Metric]:
        try:
            items, reached = overviews(self._client), True
        except ServerError:
            items, reached = [], False
        yield GaugeMetricFamily("streamci_server_up", "1 if the server answers.", value=reached)
        for family, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (help, read) in table.items():
                metric = family(f"streamci_{name}", help, labels=["stream"])
                for item in items:
                    if (value := read(item)) is not None:
                        metric.add_metric([item.status.name], value)
                yield metric
        yield _decisions(items)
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
        for interval in tracked(item.report, MAX_INTERVALS, item.spec.named_targets):
            key = [item.status.name, printable(interval.name)]
            for part, metric in numbers.items():
                if (value := getattr(interval, part)) is not None:
                    metric.add_metric(key, value)
            for part, metric in (("effective_size", sizes), ("rhat", rhats)):
                if (value := interval.details.get(part)) is not None:
                    metric.add_metric(key, value)
            for status in get_args(Status):
                states.add_metric([*key, status], status == interval.status)
    yield from (*numbers.values(), states, counts, sizes, rhats)


def exposition(client: Client) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Streams(client))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
