import io

import numpy as np
import openmm
import pytest
from openmm import app, unit

from streamci import InputError
from streamci.integrations.openmm import Stop, Watch

KT = (unit.MOLAR_GAS_CONSTANT_R * 300 * unit.kelvin).value_in_unit(unit.kilojoule_per_mole)
LIMIT = 10**7


@pytest.fixture
def simulation():
    """Ten particles in a harmonic well, whose mean potential energy is 15 kT."""
    system, well = openmm.System(), openmm.CustomExternalForce("500 * (x^2 + y^2 + z^2)")
    for _ in range(10):
        well.addParticle(system.addParticle(10))
    system.addForce(well)
    integrator = openmm.LangevinMiddleIntegrator(300, 10, 0.01)
    integrator.setRandomNumberSeed(1)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(app.Topology(), system, integrator, platform)
    simulation.context.setPositions(np.zeros((10, 3)))
    return simulation


def test_the_run_ends_at_the_decision_and_other_reporters_have_every_frame(simulation):
    watch, log = Watch(every=10, relative=0.02, warmup=20), io.StringIO()
    own = app.StateDataReporter(log, 10, potentialEnergy=True)
    simulation.reporters += [watch.reporter, own]
    with pytest.raises(Stop):
        simulation.step(LIMIT)
    report, energies = watch.report(), np.loadtxt(log.getvalue().splitlines())
    assert report.decision.action == "stop"
    assert report.decision.n == report.n == len(energies) == simulation.currentStep / 10
    assert report["mean(potential_energy)"].estimate == pytest.approx(energies[20:].mean())
    assert report["mean(potential_energy)"].estimate == pytest.approx(15 * KT, rel=0.04)
    simulation.step(20)
    assert watch.report().n == report.n + 2


def test_ones_own_quantities_count_in_openmms_units_on_a_stream(simulation, client, daemon):
    def square(state):
        return state.getPositions()[0][0].in_units_of(unit.angstrom) ** 2

    watch = Watch(10, {"square": square}, into="well", client=client, relative=0.1)
    report = watch.run(simulation, LIMIT)
    assert report.decision.action == "stop"
    assert report.n == simulation.currentStep / 10 < LIMIT / 10
    assert report["mean"].estimate == pytest.approx(KT / 1000, rel=0.2)
    assert not simulation.reporters


def test_the_steps_are_a_limit(simulation):
    report = Watch(every=10, relative=1e-4).run(simulation, 205)
    assert (report.n, report.decision.action, simulation.currentStep) == (20, "continue", 205)


def test_mistakes_are_named(simulation):
    with pytest.raises(InputError, match="every should be a count of steps"):
        Watch(every=0)
    with pytest.raises(InputError, match=r"where has shape \(10, 3\)"):
        Watch(1, {"where": lambda state: state.getPositions(asNumpy=True)}).run(simulation, 1)


@pytest.mark.parametrize(
    ("own", "factor", "symbol"),
    [
        (unit.gram / unit.milliliter, 1, "g/mL"),
        (unit.bar, 1, "bar"),
        (unit.molar, 1, "M"),
        (unit.kilocalorie_per_mole, 4.184, "kJ/mol"),
        (unit.angstrom / unit.femtosecond, 100, "nm/ps"),
    ],
)
def test_densities_and_pressures_keep_their_unit_and_every_unit_is_shown(
    simulation, own, factor, symbol
):
    def near_one(state):
        return state.getPotentialEnergy() / (15 * KT * unit.kilojoule_per_mole) * own

    report = Watch(10, {"x": near_one}, half_width=1e-4, warmup=20).run(simulation, 5000)
    assert report.decision.action == "continue"
    assert report["mean"].estimate == pytest.approx(factor, rel=0.1)
    assert report.details["measured_in"] == {"x": symbol}
    assert f"{symbol} for x" in str(report)
