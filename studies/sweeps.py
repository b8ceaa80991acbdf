"""Functions to replicate over a grid of settings."""

import random


def clinic(seed, nurses, rate, patients=50):
    """One day of a clinic: the patients' mean wait, and the share of time that a nurse is busy."""
    rng, free, now, waited, worked = random.Random(seed), [0.0] * nurses, 0.0, 0.0, 0.0
    for _ in range(patients):
        now += rng.expovariate(rate)
        start, work = max(now, min(free)), rng.expovariate(1 / 8)
        free[free.index(min(free))] = start + work
        waited, worked = waited + start - now, worked + work
    return {"wait": waited / patients, "busy": worked / nurses / max(free)}
