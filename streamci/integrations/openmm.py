"""Runs an OpenMM simulation until its averages are precise enough."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.integrations.feed import Feed, FeedOptions
from streamci.notes import note
from streamci.results.report import Report

_ENERGIES: Mapping[str, Callable[[Any], Any]] = {
    "potential_energy": lambda state: state.getPotentialEnergy(),
    "kinetic_energy": lambda state: state.getKineticEnergy(),
}


class Stop(Exception):
    """Raised once from ``Simulation.step``, at the decision. The simulation can go on after it."""


class Watch(Feed):
    """Samples an OpenMM simulation at regular steps, and ends it once the target is met.

    Call ``run`` to have it step the simulation. To call ``simulation.step`` yourself, append
    ``reporter`` to ``simulation.reporters`` and catch this module's ``Stop``.

    Parameters
    ----------
    every
        The number of steps between two samples.
    quantities
        What to average: a mapping from names to functions that take the ``State`` and return a
        number. Lengths, times, energies per mole and their products are converted to OpenMM's own
        units (nm, ps, kJ/mol). Densities, pressures and the like keep the unit that the function
        returns. The default is ``potential_energy`` and ``kinetic_energy``.
    include
        The parts of the ``State`` that those functions read, such as ``"velocities"``.
    options
        The keywords of ``Feed``. ``warmup`` is a number of samples.
    """

    def __init__(
        self,
        every: int,
        quantities: Mapping[str, Callable[[Any], Any]] | None = None,
        include: Sequence[str] = ("energy", "positions"),
        **options: Unpack[FeedOptions],
    ) -> None:
        super().__init__(**options)
        if not (isinstance(every, int) and every >= 1):
            raise InputError(f"every should be a count of steps, not {every!r}")
        self._quantities = dict(quantities or _ENERGIES)
        self._unit = optional_module("openmm.unit", "tools")
        self._units: dict[str, Any] = {}
        self._open(list(self._quantities))
        self.reporter = _Reporter(self, every, list(include if quantities else ["energy"]))

    def run(self, simulation: Any, steps: int) -> Report:
        """Step the simulation until the decision is final, and return the report.

        Parameters
        ----------
        simulation
            The ``openmm.app.Simulation``.
        steps
            The most steps to make, even if the target is not met by then.
        """
        simulation.reporters.append(self.reporter)
        try:
            with suppress(Stop):
                simulation.step(steps)
        finally:
            simulation.reporters.remove(self.reporter)
        return self.report()

    def report(self, level: float | None = None) -> Report:
        """Return the intervals and the decision, with each quantity's physical unit.

        The units are in a note, and in ``details["measured_in"]``.
        """
        report = super().report(level)
        if not (units := {name: unit.get_symbol() for name, unit in self._units.items()}):
            return report
        listed = ", ".join(f"{unit} for {name}" for name, unit in units.items())
        notes = *report.notes, note("measured-in", units=listed)
        return replace(report, notes=notes, details={**report.details, "measured_in": units})

    def _unit_for(self, own: Any) -> Any:
        """Return the unit in which to count a quantity that a function gives in its ``own``."""
        powers = {dimension.name: power for dimension, power in own.iter_base_dimensions()}
        mass, amount, length = (powers.get(name, 0) for name in ("mass", "amount", "length"))
        # In OpenMM's units 1 g/mL would be 1e-21 and 1 bar 1e-25, which would meet any target.
        if mass + amount or length <= -3 or (mass and length < 0):
            return own
        energy = self._unit.kilojoule_per_mole ** (mass if powers.get("time") == -2 * mass else 0)
        rest = (own / energy).in_unit_system(self._unit.md_unit_system)
        return energy * rest

    def _measure(self, state: Any) -> None:
        row = []
        for name, read in self._quantities.items():
            if self._unit.is_quantity(value := read(state)):
                if name not in self._units:
                    self._units[name] = self._unit_for(value.unit)
                value = value.value_in_unit(self._units[name])
            if np.ndim(value):
                raise InputError(f"{name} has shape {np.shape(value)}; a quantity is one number")
            row.append(value)
        self._add_rows(np.array([row], np.float64))


class _Reporter:
    def __init__(self, watch: Watch, every: int, include: list[str]) -> None:
        self._watch, self._every, self._include = watch, every, include
        self._has_stopped = False

    def describeNextReport(self, simulation: Any) -> dict[str, Any]:
        # Raised from ``report``, it would cost the reporters after this one their last frame.
        if not self._has_stopped and self._watch.done:
            self._has_stopped = True
            raise Stop
        steps = self._every - simulation.currentStep % self._every
        return {"steps": steps, "periodic": None, "include": self._include}

    def report(self, simulation: Any, state: Any) -> None:
        self._watch._measure(state)
