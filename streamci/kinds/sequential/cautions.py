"""What the user should know about an interval of location that is still ``ok``."""

import math

from streamci.kinds.sequential.critical import student_point
from streamci.kinds.sequential.fit import Fit
from streamci.kinds.sequential.plan import Plan
from streamci.kinds.sequential.sample import Sample
from streamci.kinds.sequential.skew import COCHRAN, skewness
from streamci.kinds.sequential.spec import SequentialSpec
from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import spread

BINARY = (
    "the values are all 0 or 1: --estimator proportion gives exact bounds, even with no event, and"
    " stops sooner"
)


def caution(spec: SequentialSpec, values: Floats, fit: Fit, plan: Plan, d: float) -> str | None:
    """Return the note of a stop with the half-width ``d``."""
    n, (estimate,) = len(values), fit.estimates
    if spec.estimator == "median" and spec.procedure == "jureckova-sen":
        return (
            "for the median this rule covers less often than stated; --procedure three-stage is"
            " safer"
        )
    if spec.estimator == "mean":
        wanted = math.ceil(COCHRAN * skewness((values - estimate) / fit.sigma) ** 2)
        if wanted > n and student_point(spec.level, n - 1) * (fit.sigma / math.sqrt(n)) > d / 2:
            return (
                "the data are skewed, so the mean may be covered less often than stated;"
                f" --min-n {wanted} is safer"
            )
    elif spec.estimator == "huber" and spec.scale == "mad":
        settled = Sample.of(values, "huber", spec.huber_h * spread(values)[0]).fit()[0]
        if abs(settled - estimate) > d / 2:
            return (
                "the data are skewed, so Huber's centre depends on the pilot's scale; to compare"
                f" runs, give each --scale {plan.scale:.3g}"
            )
    return None
