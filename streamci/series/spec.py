"""The options of the series kind."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from streamci.fields import Field
from streamci.spec import Repeatable, Spec, option


class SeriesSpec(Spec):
    kind = "series"
    purpose = "dependent, stationary output such as a simulation or a Markov chain sampler"
    accumulator = "streamci.series.accumulator:Series"
    fields = (Field("value", "number"),)

    stats: Annotated[tuple[Literal["mean"], ...], Repeatable] = option(
        ("mean",), "What to estimate. Repeatable.", flag="--stat", min_length=1
    )
    method: Literal["ob1"] = option("ob1", "How the interval is formed.")
    batch_fraction: float = option(0.1, "Each batch's share of the data.", gt=0, lt=1)
    batches: int = option(101, "Number of batches.", ge=2, le=100_000)

    @model_validator(mode="after")
    def _check_stats(self) -> Self:
        self.check_target_names(self.stats)
        return self
