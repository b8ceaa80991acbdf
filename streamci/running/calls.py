"""Calls the user's function, in this process or in a worker, and makes plain data of its result.

A worker imports this module, so it loads nothing heavy.
"""

import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from streamci.errors import InputError
from streamci.running.tracebacks import WorkerTraceback

Result = dict[str, Any]
"""What one run gave, by name. A cell is a float or a text, or for many rows a list of floats."""


@dataclass
class Failure:
    """Stands for the result of a run that has none. It ends the work once its turn comes."""

    error: BaseException
    seed: int

    def __reduce__(self) -> tuple[Any, ...]:
        text, error = "".join(traceback.format_exception(self.error)), self.error
        # Packed apart, so that an exception that cannot travel does not take its batch with it.
        packed = b""
        with suppress(Exception):
            packed = cloudpickle.dumps(error)
        return _received, (packed, f"{type(error).__name__}: {error}", self.seed, text)


@dataclass
class Unusable:
    """Stands for a result that cannot be counted. ``problem`` follows the word "returned"."""

    problem: str


Outcome = Result | Failure | Unusable


def _received(packed: bytes, summary: str, seed: int, text: str) -> Failure:
    try:
        error = cloudpickle.loads(packed)
    except Exception:
        error = RuntimeError(summary)
    error.__cause__ = WorkerTraceback(f"\n\n{text}")
    return Failure(error, seed)


def call_many(
    function: Callable[..., Any], settings: Mapping[str, Any], seeds: Sequence[int]
) -> tuple[list[Outcome], float]:
    """Return an outcome for each seed, and the seconds taken. No call follows one that failed."""
    start, outcomes = time.perf_counter(), list[Outcome]()
    for seed in seeds:
        try:
            value = function(seed=seed, **settings)
            outcomes.append({"value": value} if type(value) is float else _plain(value))
        except BaseException as error:
            outcomes += [Failure(error, seed)] * (len(seeds) - len(outcomes))
            break
    return outcomes, time.perf_counter() - start


def _plain(value: Any) -> Result | Unusable:
    """Return a copy, since the function may use its object again."""
    if isinstance(value, float | int):
        return {"value": float(value)}
    if type(value) is dict and all(isinstance(cell, float | int) for cell in value.values()):
        return {str(name): float(cell) for name, cell in value.items()}
    from streamci.running.returned import as_result

    try:
        return as_result(value)
    except InputError as error:
        return Unusable(str(error))
