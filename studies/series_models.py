"""Stationary processes whose true statistics are known, for the series studies and tests."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri


class Model(ABC):
    """``sample`` starts in the steady state. ``long_run_variance`` is σ² for the mean."""

    name: str
    long_run_variance: float

    @abstractmethod
    def sample(self, rng, n, first=None):
        """Return n values, of which the first is ``first`` if that is given."""

    @abstractmethod
    def _truths(self):
        """Return, by family of statistic, the true value as a function of the argument."""

    def chunks(self, rng, size):
        """Yield one endless run in pieces."""
        chunk = self.sample(rng, size)
        while True:
            yield chunk
            chunk = self.sample(rng, size + 1, first=chunk[-1])[1:]

    def truth(self, stat):
        """Return the true value of a statistic such as ``mean`` or ``quantile:0.95``."""
        family, _, argument = stat.partition(":")
        return float(self._truths()[family](float(argument or 0)))

    def ideal_count(self, half_width, level=0.95):
        """Return the count at which the mean reaches this half-width if σ is known."""
        return self.long_run_variance * (ndtri((1 + level) / 2) / half_width) ** 2


@dataclass(frozen=True)
class AR1(Model):
    """x[t] = phi·x[t-1] + a standard normal. With phi 0 it is independent normal data."""

    phi: float

    @property
    def name(self):
        return f"AR(1) {self.phi}" if self.phi else "normal"

    @property
    def long_run_variance(self):
        return 1 / (1 - self.phi) ** 2

    @property
    def sd(self):
        return 1 / math.sqrt(1 - self.phi**2)

    def sample(self, rng, n, first=None):
        noise = rng.standard_normal(n)
        noise[0] = noise[0] * self.sd if first is None else first
        return lfilter([1.0], [1.0, -self.phi], noise) if self.phi else noise

    def _truths(self):
        sd = self.sd
        return {
            "mean": lambda _: 0,
            "variance": lambda _: sd**2,
            "quantile": lambda p: sd * ndtri(p),
            "cvar": lambda p: (
                sd * math.exp(-(ndtri(p) ** 2) / 2) / math.sqrt(2 * math.pi) / (1 - p)
            ),
            "exceed": lambda x: ndtr(-x / sd),
            "ar": lambda k: self.phi if k == 1 else 0,
        }


@dataclass(frozen=True)
class MM1(Model):
    """Waits in the queue of an M/M/1 system with service rate 1 and arrival rate ``load``."""

    load: float = 0.8

    @property
    def name(self):
        return "M/M/1" if self.load == 0.8 else f"M/M/1 at load {self.load}"

    @property
    def long_run_variance(self):
        load = self.load
        return load * (2 + 5 * load - 4 * load**2 + load**3) / (1 - load) ** 4

    def sample(self, rng, n, first=None):
        """Lindley's recursion, from the steady state unless ``first`` is given."""
        if first is None:
            first = rng.exponential(1 / (1 - self.load)) * (rng.random() < self.load)
        steps = rng.standard_exponential(n) - rng.standard_exponential(n) / self.load
        steps[0] = first
        walk = steps.cumsum()
        return walk - np.minimum(np.minimum.accumulate(walk), 0)

    def _truths(self):
        load, scale = self.load, 1 / (1 - self.load)

        def quantile(p):
            return max(0, scale * math.log(load / (1 - p)))

        def cvar(p):
            return quantile(p) + load * scale * math.exp(-quantile(p) / scale) / (1 - p)

        return {
            "mean": lambda _: load * scale,
            "variance": lambda _: load * (2 - load) * scale**2,
            "quantile": quantile,
            "cvar": cvar,
            "exceed": lambda x: load * math.exp(-x / scale),
        }


@dataclass(frozen=True)
class Lognormal(Model):
    """The exponential of a Gaussian AR(1) process of variance 1: heavy-tailed and dependent."""

    phi: float

    @property
    def name(self):
        return f"lognormal {self.phi}"

    @property
    def long_run_variance(self):
        return math.e * (math.e - 1 + 2 * np.expm1(self.phi ** np.arange(1, 5000)).sum())

    def sample(self, rng, n, first=None):
        normal = AR1(self.phi)
        start = None if first is None else math.log(first) * normal.sd
        return np.exp(normal.sample(rng, n, start) / normal.sd)

    def _truths(self):
        return {"mean": lambda _: math.exp(0.5), "quantile": lambda p: math.exp(ndtri(p))}


@dataclass(frozen=True)
class Sticky(Model):
    """Exponential draws, each held for a geometric time, as by a sampler that often rejects."""

    hold: float

    @property
    def name(self):
        return f"sticky {self.hold}"

    @property
    def long_run_variance(self):
        return (1 + self.hold) / (1 - self.hold)

    def sample(self, rng, n, first=None):
        draw = (rng.random(n) > self.hold).cumsum()
        values = rng.standard_exponential(draw[-1] + 1)
        if first is not None:
            values[draw[0]] = first
        return values[draw]

    def _truths(self):
        return {"mean": lambda _: 1, "quantile": lambda p: -math.log(1 - p)}


@dataclass(frozen=True)
class RareEvents(Model):
    """Independent ones among zeros."""

    rate: float

    @property
    def name(self):
        return f"events at rate {self.rate}"

    @property
    def long_run_variance(self):
        return self.rate * (1 - self.rate)

    def sample(self, rng, n, first=None):
        events = (rng.random(n) < self.rate).astype(float)
        events[0] = events[0] if first is None else first
        return events

    def _truths(self):
        return {"mean": lambda _: self.rate}
