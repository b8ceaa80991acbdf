"""Confidence intervals and stopping decisions on data that is still arriving.

Names are imported on first use, so that a program which only queries a stream never pays for
numpy or scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from streamci.core.accumulator import Accumulator as Accumulator
    from streamci.core.snapshot import Snapshot as Snapshot
    from streamci.errors import InputError as InputError
    from streamci.errors import StreamciError as StreamciError
    from streamci.kinds.arms.accumulator import Arms as Arms
    from streamci.kinds.grouped.accumulator import Grouped as Grouped
    from streamci.kinds.markov.accumulator import Markov as Markov
    from streamci.kinds.sequential.location import Sequential as Sequential
    from streamci.kinds.sequential.regression import Regression as Regression
    from streamci.kinds.series.accumulator import Series as Series
    from streamci.kinds.twosample.accumulator import TwoSample as TwoSample
    from streamci.results.interval import ClaimResult as ClaimResult
    from streamci.results.interval import Decision as Decision
    from streamci.results.interval import Interval as Interval
    from streamci.results.report import Report as Report
    from streamci.running.replication import replicate as replicate
    from streamci.transport.client import Client as Client

_MODULES = {
    "Accumulator": "core.accumulator",
    "Arms": "kinds.arms.accumulator",
    "ClaimResult": "results.interval",
    "Client": "transport.client",
    "Decision": "results.interval",
    "Grouped": "kinds.grouped.accumulator",
    "InputError": "errors",
    "Interval": "results.interval",
    "Markov": "kinds.markov.accumulator",
    "Regression": "kinds.sequential.regression",
    "Report": "results.report",
    "Sequential": "kinds.sequential.location",
    "Series": "kinds.series.accumulator",
    "Snapshot": "core.snapshot",
    "StreamciError": "errors",
    "TwoSample": "kinds.twosample.accumulator",
    "replicate": "running.replication",
}


def __dir__() -> list[str]:
    return list(_MODULES)


# Hidden from type checkers, for which these would make every misspelt name exist, and no other.
if not TYPE_CHECKING:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'streamci' has no attribute {name!r}")
        return getattr(import_module(f"streamci.{_MODULES[name]}"), name)
