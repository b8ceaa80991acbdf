"""Ordinary data that strain the assumptions of a series, and how often an ``ok`` is wrong on them.

The constants of the checks were chosen on ``TUNING`` alone.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from streamci import Series
from studies.series_models import AR1, MG1, MM1, Model, Pareto
from studies.series_trials import covers, generators


@lru_cache(maxsize=4)
def _amplitudes(hurst, n):
    powers = np.abs(np.arange(-1.0, n + 2)) ** (2 * hurst)
    covariances = np.diff(powers, 2) / 2
    return np.sqrt(np.fft.hfft(covariances)[: n + 1].clip(0) * n)


def _with_amplitudes(rng, amplitudes):
    noise = rng.standard_normal(2 * len(amplitudes)).view(complex)
    noise[[0, -1]] *= math.sqrt(2)
    return np.fft.irfft(amplitudes * noise)


@dataclass(frozen=True)
class Fractional(Model):
    """Fractional Gaussian noise by Davies and Harte's method, plus white ``noise`` of this size.

    Without that, the mean of n values has the standard error n to the power of ``hurst`` - 1.
    """

    hurst: float
    noise: float = 0

    @property
    def name(self):
        return f"fractional noise, H {self.hurst}" + " under white noise" * bool(self.noise)

    def sample(self, rng, n, first=None):
        values = _with_amplitudes(rng, _amplitudes(self.hurst, n))[:n]
        return values + self.noise * rng.standard_normal(n) if self.noise else values

    def _truths(self):
        return {"mean": lambda _: 0, "quantile": lambda p: math.hypot(1, self.noise) * ndtri(p)}


@dataclass(frozen=True)
class Flicker(Model):
    """Noise whose power falls as 1/f, down to a cycle as long as ``span`` runs."""

    span: int

    @property
    def name(self):
        return f"1/f noise over {self.span} runs"

    def sample(self, rng, n, first=None):
        amplitudes = np.append(0, np.arange(1, n * self.span // 2 + 1) ** -0.5)
        return n * _with_amplitudes(rng, amplitudes)[:n]

    def _truths(self):
        return {"mean": lambda _: 0}


@dataclass(frozen=True)
class Latencies(Model):
    """Lognormal times, of which a ``share`` are cache misses that take ``factor`` times as long."""

    share: float
    factor: float = 20
    sigma: float = 0.3
    is_rounded: bool = False

    @property
    def name(self):
        if not self.share:
            return f"lognormal({self.sigma:g}) times" + ", whole ms" * self.is_rounded
        return f"{self.share:.1%} misses, {self.factor:g} times as slow"

    def sample(self, rng, n, first=None):
        times = rng.lognormal(3, self.sigma, n)
        times[rng.random(n) < self.share] *= self.factor
        return times.round() if self.is_rounded else times

    def _quantile(self, p):
        def below(log):
            fast, slow = ndtr((log - 3 - np.log([1, self.factor])) / self.sigma)
            return fast + self.share * (slow - fast)

        value = math.exp(brentq(lambda log: below(log) - p, -20, 30))
        return round(value) if self.is_rounded else value

    def _truths(self):
        return {"quantile": self._quantile}


@dataclass(frozen=True)
class Settling(Model):
    """An AR(1) process that starts ``height`` above its mean, and settles in a typical ``time``."""

    height: float
    time: float
    phi: float = 0

    @property
    def name(self):
        return f"{self.height:g}·exp(-t/{self.time:g}) over {AR1(self.phi).name}"

    def sample(self, rng, n, first=None):
        return AR1(self.phi).sample(rng, n) + self.height * np.exp(-np.arange(n) / self.time)

    def _truths(self):
        return {"mean": lambda _: 0}


@dataclass(frozen=True)
class Proposal(Model):
    """Normal draws with the weights ``w`` that make them standard normal, to some ``power``."""

    width: float
    centre: float = 0
    power: int = 1

    @property
    def name(self):
        return f"{'x²' if self.power == 2 else 'x'} weighted from N({self.centre}, {self.width}²)"

    def sample(self, rng, n, first=None):
        noise = rng.standard_normal(n)
        draws = self.centre + self.width * noise
        return {"value": draws**self.power, "w": self.width * np.exp((noise**2 - draws**2) / 2)}

    def _truths(self):
        return {"mean": lambda _: self.power - 1, "exceed": lambda x: ndtr(-x)}


@dataclass(frozen=True)
class Trial:
    """A reading after ``n`` values or, with a target among the ``options``, a stop by then."""

    model: Model
    n: int
    stat: str = "mean"
    options: dict = field(default_factory=dict)

    @property
    def label(self):
        flags = " ".join(f"--{key.replace('_', '-')} {x}" for key, x in self.options.items())
        return self.model.name, self.stat, f"`{flags}`" if flags else "", f"{self.n:,}"

    @property
    def has_target(self):
        return not self.options.keys().isdisjoint({"half_width", "relative"})

    def run(self, rng):
        """Return the interval of the stop or else the last one, whether it counts, and n."""
        series = Series(stats=self.stat, **self.options)
        columns = self.model.sample(rng, self.n)
        columns = columns if isinstance(columns, dict) else {"value": columns}
        while series.n < self.n and not series.should_stop():
            rows = slice(series.n, 2 * series.n + 4096)
            series.update_many({name: column[rows] for name, column in columns.items()})
        if series.should_stop():
            return series.decision.intervals[0], True, series.decision.n
        interval = series.report().intervals[0]
        return interval, not self.has_target and interval.status == "ok", self.n

    def shares(self, runs):
        found = [self.run(rng) for rng in generators(runs, "hard", *self.label)]
        truth = self.model.truth(self.stat)
        return Shares(
            np.mean([counts for _, counts, _ in found]),
            np.mean([counts and not covers(item, truth) for item, counts, _ in found]),
            np.median([n for *_, n in found]),
            Counter(code for item, *_ in found for code in item.codes),
        )


@dataclass(frozen=True)
class Shares:
    """The runs that were ``ok`` or stopped, and those that were so and missed the truth."""

    trusted: float
    wrong: float
    median_n: float
    codes: Counter


def _stop(model, n, half_width, stat="mean", **options):
    return Trial(model, n, stat, {"half_width": half_width, **options})


_P95, _AUTO, _WEIGHT = "quantile:0.95", {"warmup": "auto"}, {"weight": "w"}
TUNING = {
    "memory": [
        *(Trial(x, n) for x in (Fractional(0.7), Fractional(0.8)) for n in (2000, 20_000)),
        Trial(Flicker(16), 2000),
        _stop(Fractional(0.7), 1 << 17, 0.1),
        _stop(Fractional(0.8), 1 << 17, 0.15),
    ],
    "queues": [
        _stop(MM1(0.6), 100_000, 0.15, side="upper"),
        _stop(MM1(0.6), 100_000, 0.2, side="upper"),
        _stop(MM1(0.6), 100_000, 0.2),
    ],
    "quantiles": [
        *(Trial(Latencies(share), n, _P95) for share in (0.045, 0.048) for n in (1000, 10_000)),
        *(Trial(Latencies(share), 30_000, _P95, {"relative": 0.2}) for share in (0.045, 0.048)),
        Trial(Latencies(0, sigma=1), 2000, "quantile:0.99"),
        Trial(Latencies(0, is_rounded=True), 2000, "quantile:0.5"),
    ],
    "transients": [Trial(Settling(0.2, 2000), 10_000, options=_AUTO)],
    "heavy_tails": [
        Trial(Pareto(1.5), 10_000),
        _stop(Pareto(1.5), 50_000, 0.3),
        Trial(Proposal(0.5, power=2), 10_000, options=_WEIGHT),
        _stop(Proposal(0.5, power=2), 50_000, 0.1, **_WEIGHT),
        Trial(Proposal(3), 10_000, "exceed:4", _WEIGHT),
    ],
}
HELD_OUT = {
    "memory": [
        Trial(Fractional(0.65), 3000),
        Trial(Fractional(0.75), 100_000),
        Trial(Fractional(0.9), 5000),
        Trial(Fractional(0.8, 1), 5000),
        Trial(Fractional(0.75), 5000, "quantile:0.9"),
        Trial(Flicker(100), 5000),
        _stop(Fractional(0.75), 1 << 17, 0.15),
        _stop(Fractional(0.8, 1), 1 << 17, 0.2),
    ],
    "queues": [
        _stop(MM1(0.7), 200_000, 0.25, side="upper"),
        _stop(MM1(0.7), 200_000, 0.3),
        _stop(MG1(0.5, 0.5), 100_000, 0.2, side="upper"),
    ],
    "quantiles": [
        Trial(Latencies(0.009, 10, 0.5), 5000, "quantile:0.99"),
        Trial(Latencies(0.105, 5, 0.2), 3000, "quantile:0.9"),
        Trial(Latencies(0.048), 100_000, _P95),
        Trial(Latencies(0.097, 8, 0.4), 30_000, "quantile:0.9", {"relative": 0.25}),
        Trial(Latencies(0.053, 10, 0.2), 30_000, _P95, {"relative": 0.2}),
        Trial(Latencies(0, sigma=0.5), 12_000, "quantile:0.999"),
        Trial(Latencies(0, sigma=0.6, is_rounded=True), 5000, "quantile:0.9"),
        _stop(Latencies(0, sigma=0.4, is_rounded=True), 30_000, 0.5, "quantile:0.5"),
    ],
    "transients": [
        Trial(Settling(0.3, 600), 5000, options=_AUTO),
        Trial(Settling(-0.2, 8000, 0.5), 40_000, options=_AUTO),
        Trial(Settling(0.5, 2500), 10_000, options=_AUTO),
    ],
    "heavy_tails": [
        Trial(Pareto(1.3), 2000),
        Trial(Pareto(1.5), 200_000),
        Trial(Pareto(1.7), 50_000, options={"relative": 0.05}),
        _stop(Proposal(0.6, power=2), 50_000, 0.1, **_WEIGHT),
        Trial(Proposal(2.5), 100_000, "exceed:5", _WEIGHT),
    ],
}


def daily(rng, period, cycles, height, phi=0.0):
    """Return values about a mean of 0 whose level has a cycle, with a sharper peak than trough."""
    angles = 2 * np.pi * (np.arange(round(period * cycles)) / period + rng.random())
    return height * (np.sin(angles) - 0.3 * np.cos(2 * angles)) + AR1(phi).sample(rng, len(angles))
