"""Under ``--each``, runs the checks of an input on every scenario's rows by themselves.

Across scenarios they would raise false alarms: those share seeds, and may give equal results.
"""

from typing import Any

import numpy as np

from streamci.core.columns import pick_rows
from streamci.grid import Scenario
from streamci.limits import MAX_SCENARIOS
from streamci.numerics.arrays import Ints
from streamci.readers.base.blocks import Block
from streamci.readers.base.options import PART_KEY
from streamci.readers.checks.audit import Audit
from streamci.readers.columns.selection import Chooser, Selection
from streamci.scenarios.sorting import by_scenario


class ScenarioAudit:
    """Stands in for an ``Audit``. ``fields`` are those of ``--each`` that a column gives."""

    def __init__(self, asked: Chooser, selection: Selection, fields: list[str]) -> None:
        self._asked, self._selection, self._fields = asked, selection, fields
        self._audits: dict[Scenario, Audit] = {}
        self.follows_counter = Audit(asked, selection, asked.tally).follows_counter

    def add(self, block: Block, columns: dict[str, Any], parts: Ints | None) -> None:
        size = len(block.places)
        for scenario, rows in by_scenario(self._fields, size, columns):
            if scenario not in self._audits:
                if len(self._audits) == MAX_SCENARIOS:
                    continue
                tally = self._asked.tally.of_scenario(
                    dict(zip(self._fields, scenario, strict=True))
                )
                self._audits[scenario] = Audit(self._asked, self._selection, tally)
            own = {"value": pick_rows(columns.get("value"), rows)}
            self._audits[scenario].add(
                block.only(rows), own, None if parts is None else parts[rows]
            )
            if PART_KEY in own:
                columns.setdefault(PART_KEY, np.ones(size, np.int64))[rows] = own[PART_KEY]

    def finish(self) -> None:
        for audit in self._audits.values():
            audit.finish()
