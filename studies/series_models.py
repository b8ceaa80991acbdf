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
        return {
            "mean": lambda _: math.exp(0.5),
            "quantile": lambda p: math.exp(ndtri(p)),
            "cvar": lambda p: math.exp(0.5) * ndtr(1 - ndtri(p)) / (1 - p),
        }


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
        return {
            "mean": lambda _: 1,
            "variance": lambda _: 1,
            "quantile": lambda p: -math.log(1 - p),
            "cvar": lambda p: 1 - math.log(1 - p),
        }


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


@dataclass(frozen=True)
class MG1(Model):
    """Waits with Poisson arrivals and gamma service of mean 1. A ``shape`` below 1 is bursty."""

    load: float
    shape: float

    @property
    def name(self):
        return f"M/G/1 at load {self.load}, shape {self.shape:g}"

    def _moments(self):
        """Return the first three moments of the wait, by Takács' recursion."""
        service = np.cumprod(1 + np.arange(4) / self.shape)
        waits = [1.0]
        for k in (1, 2, 3):
            terms = (math.comb(k, i) * service[i] / (i + 1) * waits[k - i] for i in range(1, k + 1))
            waits.append(self.load / (1 - self.load) * sum(terms))
        return waits[1:]

    @property
    def long_run_variance(self):
        (first, second, third), load = self._moments(), self.load
        return ((second - first**2) * (1 + load) + load * (third - first * second)) / (1 - load)

    def sample(self, rng, n, first=None):
        skipped = (
            0 if first is not None else round(20 * self.long_run_variance / self._moments()[1])
        )
        size = n + skipped
        steps = rng.gamma(self.shape, 1 / self.shape, size) - rng.exponential(1 / self.load, size)
        steps[0] = first or 0
        walk = steps.cumsum()
        return (walk - np.minimum(np.minimum.accumulate(walk), 0))[skipped:]

    def _truths(self):
        return {"mean": lambda _: self._moments()[0]}


@dataclass(frozen=True)
class StudentAR(Model):
    """An AR(1) process driven by Student's t, whose rare extremes fall on both sides."""

    phi: float
    freedom: float

    @property
    def name(self):
        return f"AR(1) {self.phi} with t({self.freedom:g}) noise"

    @property
    def long_run_variance(self):
        return self.freedom / (self.freedom - 2) / (1 - self.phi) ** 2

    def sample(self, rng, n, first=None):
        skipped = 200 if first is None else 0
        noise = rng.standard_t(self.freedom, n + skipped)
        noise[0] = first or 0
        return lfilter([1.0], [1.0, -self.phi], noise)[skipped:]

    def _truths(self):
        return {"mean": lambda _: 0}


@dataclass(frozen=True)
class Pareto(Model):
    """Independent values with P(X > x) = x to the power of -``index``."""

    index: float

    @property
    def name(self):
        return f"Pareto {self.index}"

    @property
    def long_run_variance(self):
        return self.index / ((self.index - 1) ** 2 * (self.index - 2))

    def sample(self, rng, n, first=None):
        return 1 + rng.pareto(self.index, n)

    def _truths(self):
        return {"mean": lambda _: self.index / (self.index - 1)}


@dataclass(frozen=True)
class Bursts(Model):
    """Ones among zeros, a ``share`` of the time, in clusters of geometric ``length``."""

    share: float
    length: float

    @property
    def name(self):
        return f"events at rate {self.share} in bursts of {self.length:g}"

    @property
    def _renewal(self):
        return 1 / (self.length * (1 - self.share))

    @property
    def long_run_variance(self):
        return self.share * (1 - self.share) * (2 / self._renewal - 1)

    def sample(self, rng, n, first=None):
        draw = (rng.random(n) < self._renewal).cumsum()
        values = (rng.random(draw[-1] + 1) < self.share).astype(float)
        if first is not None:
            values[draw[0]] = first
        return values[draw]

    def _truths(self):
        return {"mean": lambda _: self.share}


@dataclass(frozen=True)
class SlowMode(Model):
    """White noise over a faint AR(1) process, which adds ``ratio`` times as much to σ²."""

    phi: float
    ratio: float

    @property
    def name(self):
        return f"noise over AR(1) {self.phi}, {self.ratio:g} to 1"

    @property
    def long_run_variance(self):
        return 1 + self.ratio

    def _noisy(self, rng, slow):
        return rng.standard_normal(len(slow)) + slow * (1 - self.phi) * math.sqrt(self.ratio)

    def sample(self, rng, n, first=None):
        return self._noisy(rng, AR1(self.phi).sample(rng, n))

    def chunks(self, rng, size):
        return (self._noisy(rng, slow) for slow in AR1(self.phi).chunks(rng, size))

    def _truths(self):
        return {"mean": lambda _: 0}


@dataclass(frozen=True)
class Cycle(Model):
    """An AR(2) process that swings with this ``period``, and whose swings die out by ``decay``."""

    period: float
    decay: float

    @property
    def name(self):
        return f"AR(2) with period {self.period:g}"

    @property
    def _filter(self):
        return [1.0, -2 * self.decay * math.cos(2 * math.pi / self.period), self.decay**2]

    @property
    def long_run_variance(self):
        return sum(self._filter) ** -2

    def sample(self, rng, n, first=None):
        return next(self.chunks(rng, n))

    def chunks(self, rng, size):
        _, state = lfilter([1.0], self._filter, rng.standard_normal(500), zi=np.zeros(2))
        while True:
            chunk, state = lfilter([1.0], self._filter, rng.standard_normal(size), zi=state)
            yield chunk

    def _truths(self):
        return {"mean": lambda _: 0}
