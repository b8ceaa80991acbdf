"""The options of the series kind."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import ValidationInfo, field_validator, model_validator

from streamci.errors import InputError
from streamci.fields import Field, RowOptions, is_pattern, matches
from streamci.kinds.series import limits
from streamci.kinds.series.requests import Request, needs_of
from streamci.kinds.series.state.budget import Budget
from streamci.kinds.series.state.retention import Columns, Need, Retention, Tail
from streamci.kinds.series.state.terms import POWERS, WEIGHTS
from streamci.limits import MAX_LABEL_LENGTH, MAX_VARIABLES
from streamci.numerics.formula import split_name
from streamci.results.formatting import nearest
from streamci.spec import FieldsByOptions, Repeatable, option
from streamci.stats import check_stats, stat_names
from streamci.tabular.columns import ColumnsSpec

Method = Literal["ob1", "ob2", "ob3", "subsampling"]
Side = Literal["both", "lower", "upper"]

_parse = lru_cache(maxsize=512)(Request.parse)


class SeriesSpec(ColumnsSpec):
    kind = "series"
    takes_anytime = True
    most_variables = MAX_VARIABLES
    purpose = "one long run, whose values may depend on earlier ones"
    accumulator = "streamci.kinds.series.accumulator:Series"
    former_defaults: ClassVar[Mapping[str, Any]] = {"batch_fraction": 0.1, "max_state": 0}

    stats: Annotated[Sequence[str | Callable[[Any], Any]], Repeatable] = option(
        ("mean",),
        "What to estimate, such as `mean`, `median`, `variance` or `quantile:0.99` (the 99th"
        " percentile). Repeatable."
        "\n\nThere are also `exceed:X`, the share of values above X; `cvar:P`, where `cvar:0.95`"
        " is the mean of the largest 5%; and `ar:K`, the last coefficient of an autoregression of"
        " order K."
        "\n\nA statistic applies to every variable, unless you name one, as in `'mean(wait)'`. It"
        " can also be a formula of means and variances, with a name if you like:"
        " `'ctr=mean(clicks)/mean(views)'`.",
        flag="--stat",
        metavar="STAT",
        changeable=True,
    )
    by: str | None = option(
        None,
        "For a table with one measurement in each row: the column that says what was measured,"
        " such as `metric`."
        "\n\nEach label in that column becomes a variable with its own confidence interval. They"
        " share one stop. For a separate stop for each label, use `--each`.",
        metavar="FIELD",
    )
    weight: str | None = option(
        None,
        "The column that holds each row's weight, such as `w`. A weight is 0 or more."
        "\n\nUse it for importance sampling, or wherever some rows stand for more than others."
        " Without it all rows count equally, even if a column is called `weight`.",
        metavar="FIELD",
    )
    time_weighted: str | None = option(
        None,
        "Average over time, and not over rows, by the times in this column, such as `time`."
        "\n\nUse it for a level that is logged whenever it changes, such as the length of a"
        " queue. Each row then counts for as long as it lasted, until the next row of its run. A"
        " time is a number, or an ISO date and time.",
        metavar="FIELD",
    )
    interleaved: int | None = option(
        None,
        "The rows come from K runs or chains in turn, such as `4`, with no column to say which."
        "\n\nChains that are mixed in one sequence look less dependent than they are, which makes"
        " the confidence interval too narrow. This option separates them again.",
        metavar="K",
        ge=1,
        le=limits.MAX_SOURCES,
    )
    ess: float | None = option(
        None,
        "Stop once every estimate has an effective sample size of N, such as `400`."
        "\n\nThe effective sample size is the number of independent values that would be as"
        " precise as this run. It is the usual target for an MCMC sampler.",
        metavar="N",
        changeable=True,
        gt=0,
        le=1e15,
    )
    joint: bool = option(
        False,
        "Make the confidence level hold for all the intervals together, and not for each by"
        " itself."
        "\n\nWithout it, about one in 20 intervals at the level 0.95 misses its true value. With"
        " it, the intervals are wider, and the chance that any of them misses is at most 5%.",
        changeable=True,
    )
    warmup: int | Literal["auto"] = option(
        0,
        "Leave out the first N values of each run, or find N with `auto`."
        "\n\nA simulation that starts empty, or a chain that starts far from its target, is not"
        " typical at first, and that biases the estimate. Give a number such as `500` if you know"
        " one. `auto` leaves out a start that clearly differs from the rest, and at most half of a"
        " run.",
        metavar="N|auto",
        changeable=True,
    )
    warmup_time: float = option(
        0.0,
        "With `--time-weighted`: leave out the first T units of time of each run, such as `100`.",
        metavar="T",
        ge=0,
        changeable=True,
    )
    side: Side = option(
        "both",
        "Give `both` confidence bounds, or only the `lower` or the `upper` one."
        '\n\nUse one side when only one matters, as in "the mean wait is at most 5". A single'
        " bound lies closer to the estimate.",
        changeable=True,
    )
    method: Method = option(
        "ob1",
        "How the standard error is found from overlapping stretches of the run, called batches."
        " Keep the default unless you are comparing with the literature."
        "\n\n`ob1`, `ob2` and `ob3` are the methods OB-I, OB-II and OB-III of Su et al. `ob1`"
        " measures how far the batches' estimates lie from that of the whole run, `ob2` how far"
        " they lie from their own mean, and `ob3` how the estimate moves within each batch."
        " `subsampling` takes the bounds straight from the quantiles of the batches' estimates.",
        changeable=True,
        is_variant=True,
    )
    batch_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] | Literal["auto"] = option(
        "auto",
        "The length of the stretches (batches) that give the standard error, as a share of the"
        " run."
        "\n\nstreamci finds the standard error from how much long stretches of the run differ."
        " `auto` starts with long ones, and makes their share smaller as the run grows. Give a"
        " share such as `0.2` if a note says that the batches are too short. `0` gives short"
        " batches of √n values, for a run of n values.",
        metavar="X|auto",
        changeable=True,
    )
    batches: int | None = option(
        None,
        "The number of overlapping stretches (batches) from which the standard error is found,"
        " such as `51`."
        "\n\nIf you give it, each batch is a tenth of the run, unless `--batch-fraction` says"
        " otherwise. Batches with a fixed share number 101 by default, and the short ones of √n"
        " values up to 4,096.",
        ge=2,
        le=limits.MAX_BATCHES,
        changeable=True,
        is_variant=True,
    )
    skew_correction: bool = option(
        True,
        "Widen the confidence interval where the values are skewed or the run is short."
        "\n\nWithout that, the interval misses the true value too often. Turn it off only to get"
        " the uncorrected interval of Su et al.",
        changeable=True,
        is_variant=True,
    )
    max_state: int = option(
        1000,
        "The most memory, in MB, for the summary that is kept of the data. `0` means no limit."
        "\n\nThe summary grows with the number of runs, variables and statistics, and not with"
        " the length of a run. Raise it, say to `4000`, if a table with thousands of variables is"
        " refused.",
        metavar="MB",
        ge=0,
        changeable=True,
    )

    @field_validator("stats", mode="before")
    @classmethod
    def _check_stats(cls, stats: Any) -> Any:
        stats = (
            [stats]
            if callable(stats) or not isinstance(stats, Iterable) or isinstance(stats, str)
            else list(stats)
        )
        general = [stat for stat in stats if callable(stat) or "(" not in str(stat)]
        is_plain = len(general) > limits.MAX_STATS or not stats
        check_stats(stats, limits.MAX_STATS if is_plain else limits.MAX_NAMED_STATS, _parse)
        return stats

    @field_validator("warmup", mode="before")
    @classmethod
    def _check_warmup(cls, warmup: Any) -> Any:
        text = str(int(warmup) if isinstance(warmup, float) and warmup.is_integer() else warmup)
        if text != "auto" and not (text.isdecimal() and len(text) <= 15):
            raise ValueError(f"should be a count from 0 or auto, not {warmup!r:.60}")
        return text if text == "auto" else int(text)

    @model_validator(mode="after")
    def _check_combination(self, info: ValidationInfo) -> Self:
        if (self.anytime or self.require) and self.method == "subsampling":
            flag = "--anytime" if self.anytime else "--require"
            raise ValueError(f"{flag} needs a standard error; use --method ob1, ob2 or ob3")
        if self.warmup_time and not self.time_weighted:
            raise ValueError("--warmup-time goes with --time-weighted; to drop rows use --warmup")
        for name, count in Counter(request.name for request in self.requests).items():
            if count > 1:
                raise ValueError(f"--stat gives two intervals the name {name}; rename one")
        for request in self.requests:
            if self.weighted and not all(part.statistic.takes_weights for part in request.parts):
                raise ValueError(
                    f"{request.name} cannot be weighted; with --weight or --time-weighted use mean,"
                    " variance, quantile:P or exceed:X"
                )
        self._check_fields()
        if not (info.context or {}).get("before_header"):
            self._check_names()
        return self

    def _check_fields(self) -> None:
        others = [name for name in (self.by, self.weight, self.time_weighted) if name is not None]
        names = [*others, "source", *(["value"] if self.by or "value" not in self.columns else [])]
        for name in (*others, *self.columns):
            if not (0 < len(name) <= MAX_LABEL_LENGTH):
                raise ValueError(f"a field's name has between 1 and {MAX_LABEL_LENGTH} characters")
        for group in (names, self.columns) if self.by else ([*names, *self.columns],):
            if twice := [name for name, count in Counter(group).items() if count > 1]:
                raise ValueError(f"the field {twice[0]} has two uses; give each its own column")

    def _check_names(self) -> None:
        columns, requests = self.columns, self.requests
        self._check_patterns(() if self.by else columns)
        if self.by:
            if len(columns) > self.most_labels:
                raise ValueError(f"--by takes at most {self.most_labels} variables; select fewer")
            columns = [*columns, *(x[1] for name in self.named_targets if (x := split_name(name)))]
        for variable in (name for request in requests for name in request.variables):
            if variable not in columns:
                raise ValueError(
                    f"--stat names the variable {variable!r}; {nearest(variable, columns)}"
                )
        names = [name for request in requests for name in request.names(columns, self.is_table)]
        if twice := [name for name, count in Counter(names).items() if count > 1 and not self.by]:
            raise ValueError(f"--stat asks for {twice[0]} twice; give it once")
        for name in self.named_targets.keys() - names:
            raise ValueError(f"--target names {name!r}; {nearest(name, names)}")
        if (sketches := self._sketches(len(self.columns))) > limits.MAX_SKETCHES:
            raise ValueError(
                f"quantiles times variables come to {sketches:,}, above the limit of"
                f" {limits.MAX_SKETCHES}; select fewer with --variable or --stat 'median(NAME)'"
            )

    def check_new(self) -> None:
        if not (budget := self.budget).allows(1, width := max(1, len(self.columns))):
            problem = (
                f"sources ({budget.turns:,}) times variables ({width:,}) times statistics would"
                f" take {budget.megabytes(1, width):,.0f} MB, above the limit of"
                f" {self.max_state:,}; select fewer with --variable or --stat, or raise --max-state"
            )
            raise self._refusal(problem)

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        before, after = (0 if own.warmup == "auto" else own.warmup for own in (self, spec))
        if after < before or spec.warmup_time < self.warmup_time:
            return "the rows of the warm-up so far were not kept, so it can only be raised"
        is_timed = spec.warmup_time > self.warmup_time
        if (after > before and spec.warmup_time) or (is_timed and (after or self.weight)):
            return "the times of the rows were not kept"
        if spec.columns != self.columns or not self.retention.serves(spec.retention):
            return "the values have been summarised only for the present statistics"
        return super()._why_not(spec, names)

    @property
    def source_field(self) -> str:
        return "source"

    @property
    def retention(self) -> Retention:
        """What the store has to keep."""
        numbers = {name: number for number, name in enumerate(self.columns)}
        needs: dict[Need, Columns] = {POWERS: None, **needs_of(self.requests, numbers)}
        needs |= {WEIGHTS: None} if self.weighted else {}
        width, has_function = 1 if self.by else len(numbers), any(map(callable, self.stats))
        return Retention(
            width, bool(self.by), self.weighted, needs, has_function, self.warmup == "auto"
        )

    @property
    def budget(self) -> Budget:
        most_variables = self.most_labels if self.by else len(self.columns)
        return Budget(self.retention, self.max_state, self.interleaved or 1, most_variables)

    def _sketches(self, variables: int) -> int:
        by_level: dict[float, int] = {}
        numbers = {name: number for number, name in enumerate(self.columns)}
        for need, columns in needs_of(self.requests, numbers).items():
            if isinstance(need, Tail):
                count = variables if columns is None else len(columns)
                by_level[need.level] = max(count, by_level.get(need.level, 0))
        return sum(by_level.values())

    @property
    def most_labels(self) -> int:
        """How many variables ``by`` may name. Quantiles lower it."""
        each = self._sketches(limits.MAX_LABELS) // limits.MAX_LABELS
        return min(limits.MAX_LABELS, limits.MAX_SKETCHES // each if each else limits.MAX_LABELS)

    @property
    def requests(self) -> list[Request]:
        named = zip(stat_names(self.stats), self.stats, strict=True)
        return [
            Request.parse(name, stat) if callable(stat) else _parse(name) for name, stat in named
        ]

    @property
    def mentioned(self) -> list[str]:
        """The variables that ``stats`` names."""
        return list(dict.fromkeys(name for item in self.requests for name in item.variables))

    @property
    def columns(self) -> list[str]:
        """The variables that are known before any data."""
        if self.by:
            named = [name for name in self.variables if not is_pattern(name)]
            return list(dict.fromkeys([*named, *self.mentioned]))
        return list(self.variables or self.mentioned or ["value"])

    @property
    def claimable(self) -> list[str]:
        variables, requests = ["*"] if self.by else [*self.variables, *self.columns], self.requests
        own = (name for item in requests for name in item.names(variables, self.is_table))
        return [*(item.name for item in requests), *own]

    @property
    def is_table(self) -> bool:
        """Whether the intervals are named after their variables."""
        return bool(self.by) or self.columns != ["value"]

    @property
    def is_adaptive(self) -> bool:
        """Whether the batches shorten. Other methods, and a set number of batches, keep a tenth."""
        return self.batch_fraction == "auto" and self.method == "ob1" and self.batches is None

    @property
    def weighted(self) -> bool:
        return bool(self.weight or self.time_weighted)

    @property
    def has_precision(self) -> bool:
        return bool(self.ess) or super().has_precision

    @FieldsByOptions
    def fields(self) -> tuple[Field, ...]:
        requests = self.requests
        is_open = not (self.by or self.variables) and not all(item.variables for item in requests)
        if self.is_table and not self.by:
            parts = tuple(self.columns)
            value = Field("value", "table", True, "variables", parts, is_open, takes_infinity=True)
        else:
            counts = any(part.statistic.takes_infinity for item in requests for part in item.parts)
            option = None if self.by else "variables"
            value = Field("value", "number", True, option, (), is_open, counts or bool(self.by))
        return (
            value,
            Field("source", "label", required=False),
            *([Field(self.by, "label")] if self.by else []),
            *([Field(self.weight, "number")] if self.weight else []),
            *([Field(self.time_weighted, "number", rising=True)] if self.time_weighted else []),
        )

    def row_options(self) -> RowOptions:
        return RowOptions(
            tuple(filter(None, (self.by, self.weight, self.time_weighted))),
            is_long=bool(self.by),
            in_turns=bool(self.interleaved),
            offers_by=not self.by,
            offers_weights=not self.weighted,
        )

    def with_columns(self, names: Mapping[str, Sequence[str]]) -> Self:
        found = list(names.get("value", ()))
        if not self.by and found and (len(found) > 1 or self.is_table):
            return self._with_variables(found, self.columns)
        return self.replaced()

    def with_offered(self, offered: Sequence[str]) -> Self:
        """Return the spec for a sampler's variables. An array's name stands for its elements."""
        found, known = list[str](), set(offered)
        for wanted in ["*"] if self.fields[0].is_open else self.columns:
            fitting = (x for x in offered if matches(wanted, x) or x.startswith(f"{wanted}["))
            if not (own := [wanted] if wanted in known else list(fitting)):
                raise _not_offered(wanted, offered)
            found += own
        return self.with_columns({"value": list(dict.fromkeys(found))})

    def among(self, offered: Sequence[str]) -> list[str]:
        """Return the names in ``offered`` of the variables, in their order. All must be there."""
        if len(offered) == 1 and not self.is_table:
            return list(offered)
        if absent := set(self.columns).difference(offered):
            raise _not_offered(min(absent), offered)
        return self.columns


def _not_offered(name: str, offered: Sequence[str]) -> InputError:
    return InputError(f"the data has no variable {name!r}; {nearest(name, offered)}")
