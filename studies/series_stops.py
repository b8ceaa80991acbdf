"""The processes on which the series' stopping rule is judged, with a loose and a tight target.

The rule's constants were chosen on ``TUNING`` alone.
"""

from studies.series_models import (
    AR1,
    MG1,
    MM1,
    Bursts,
    Cycle,
    Lognormal,
    Pareto,
    RareEvents,
    SlowMode,
    Sticky,
    StudentAR,
)

TUNING = {
    AR1(0): (0.15, 0.02),
    AR1(0.9): (0.35, 0.08),
    MM1(0.8): (0.8, 0.4, 0.2),
    MG1(0.6, 0.25): (0.75, 0.2),
    Lognormal(0.9): (0.3, 0.08),
    StudentAR(0.5, 3): (0.3, 0.06),
    Sticky(0.9): (0.15, 0.04),
    RareEvents(0.01): (0.004, 0.001),
    SlowMode(0.99, 1): (0.03, 0.01),
    SlowMode(0.997, 2): (0.02, 0.008),
}
HELD_OUT = {
    AR1(-0.9): (0.08, 0.01),
    AR1(0.98): (0.8, 0.25),
    Cycle(20, 0.95): (0.8, 0.15),
    MM1(0.5): (0.2, 0.04),
    MM1(0.85): (1.1, 0.45),
    MG1(0.8, 10): (0.4, 0.12),
    Pareto(3.5): (0.07, 0.01),
    Sticky(0.98): (0.2, 0.06),
    Bursts(0.02, 10): (0.008, 0.003),
    SlowMode(0.995, 1.5): (0.022, 0.009),
}
UNSEEABLE = SlowMode(0.9999, 40), 0.05
"""Its slow mode is far longer than the run at this target."""
