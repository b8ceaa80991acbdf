"""Confidence intervals and stopping decisions on data that is still arriving.

Names are imported on first use, so that a program which only queries a stream never pays for
numpy or scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from streamci.accumulator import Accumulator as Accumulator
    from streamci.errors import InputError as InputError
    from streamci.errors import StreamciError as StreamciError
    from streamci.grouped.accumulator import Grouped as Grouped
    from streamci.markov.accumulator import Markov as Markov
    from streamci.report import Decision as Decision
    from streamci.report import Interval as Interval
    from streamci.report import Report as Report
    from streamci.sequential.location import Sequential as Sequential
    from streamci.sequential.regression import Regression as Regression
    from streamci.series.accumulator import Series as Series
    from streamci.snapshot import Snapshot as Snapshot
    from streamci.transport.client import Client as Client
    from streamci.twosample.accumulator import TwoSample as TwoSample

_MODULES = {
    "Accumulator": "accumulator",
    "Client": "transport.client",
    "Decision": "report",
    "InputError": "errors",
    "Interval": "report",
    "Report": "report",
    "Snapshot": "snapshot",
    "StreamciError": "errors",
}


def _kinds() -> dict[str, Any]:
    specs = import_module("streamci.kinds").all_kinds().values()
    return {spec.accumulator.partition(":")[2]: spec for spec in specs}


def __dir__() -> list[str]:
    return sorted([*_MODULES, *_kinds()])


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name in _MODULES:
        return getattr(import_module(f"streamci.{_MODULES[name]}"), name)
    if name[:1].isupper() and name in _kinds():
        return _kinds()[name].accumulator_class()
    raise AttributeError(f"module 'streamci' has no attribute {name!r}")
