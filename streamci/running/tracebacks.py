"""Puts file names and source lines back into a worker's traceback.

A function of a script or a notebook is sent to a worker without them.
"""

import gc
import linecache
import re
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType
from typing import Any

_UNNAMED = re.compile(r'File "<dynamic-code>", line (\d+), in (\S+)')


class WorkerTraceback(Exception):
    """The traceback of an exception that was raised in another process."""

    def locate(self, function: Any) -> None:
        """Look for the unnamed frames in the script or the notebook that ``function`` is from."""
        function = function.func if isinstance(function, partial) else function
        home = getattr(function, "__globals__", None) or getattr(
            function.__call__, "__globals__", 0
        )
        others = (x for x in gc.get_objects() if type(x) is FunctionType and x.__globals__ is home)
        files = {
            (str(line), code.co_name): code.co_filename
            for other in others
            for code in _with_inner(other.__code__)
            for _, _, line in code.co_lines()
        }

        def named(frame: re.Match[str]) -> str:
            if not (file := files.get((frame[1], frame[2]))):
                return frame[0]
            source = linecache.getline(file, int(frame[1])).strip()
            return f'File "{file}", line {frame[1]}, in {frame[2]}\n    {source}'.rstrip()

        self.args = (_UNNAMED.sub(named, str(self)),)


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in (x for x in code.co_consts if isinstance(x, CodeType)):
        yield from _with_inner(inner)
