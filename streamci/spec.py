"""The options that every kind takes, and the base class by which a kind declares its own.

A spec is the full set of a stream's options. Each option is declared once, and that declaration
gives the Python keyword, the command-line flag, the stored form and the row in the manual. Write
error messages with flags, such as ``--min-n``; a caller in Python sees ``min_n`` in their place.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pkgutil import resolve_name
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    cast,
    get_args,
    get_origin,
)

import pydantic
from pydantic import field_validator, model_validator

from streamci.claims import Claim
from streamci.definitions import Definitions
from streamci.errors import InputError
from streamci.fields import Field, RowOptions, matches
from streamci.goal import Goal
from streamci.goal import Target as Target
from streamci.grid import Grid, parse_each
from streamci.labels import is_missing
from streamci.limits import MAX_SCENARIOS
from streamci.naming import is_id_name
from streamci.results.formatting import nearest

SPEC_VERSION = 3

_FLAG = re.compile(r"(?<![\w'\"-])--[a-z][a-z-]*")


def option(
    default: Any,
    help: str,
    *,
    flag: str | None = None,
    metavar: str | None = None,
    from_file: bool = False,
    changeable: bool = False,
    is_variant: bool = False,
    **bounds: Any,
) -> Any:
    """Declare an option of a spec, with its default and its help text.

    The first paragraph of ``help`` says in a sentence or two what the option does, and is all that
    ``--help`` shows. Further paragraphs, on when to use it, are for ``--help-all`` and the manual.
    Set ``is_variant`` if the option mainly serves to tune or reproduce a published method, which
    keeps it out of ``--help``.

    Its flag is its name with hyphens, unless ``flag`` gives another. An option that takes a list
    may be repeated on the command line, and one that takes a bool also gets a ``--no-`` form.

    With ``from_file``, the command line takes the path of a JSON or TOML file and passes on its
    content. Set ``changeable`` if the option says how to read the kept state, and not what to
    keep, so that ``set`` can change it. ``bounds`` are pydantic's ``gt``, ``le`` and so on.
    """
    extra: dict[str, Any] = {"flag": flag, "metavar": metavar, "from_file": from_file}
    extra |= {"changeable": changeable, "is_variant": is_variant}
    return pydantic.Field(default, description=help, json_schema_extra=extra, **bounds)


def _as_tuple(value: Any) -> Any:
    if isinstance(value, str) or callable(value):
        return (value,)
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else value


def as_assignments(value: Any) -> Any:
    """Turn a mapping into texts ``NAME=VALUE``, as the command line gives such an option."""
    if isinstance(value, Mapping):
        return [f"{name}={text}" for name, text in value.items()]
    return value


Repeatable = pydantic.BeforeValidator(_as_tuple)
"""Annotation that makes a tuple of an option's items, and takes a single item as well."""


@dataclass(frozen=True)
class Axis:
    """A scale on which the page draws several intervals side by side.

    ``null`` is the value that means "no effect", such as 0 for differences. It gets a line.
    """

    title: str
    null: float | None = None


def _parse_target(text: str) -> tuple[str, Target]:
    name, _, amount = (part.strip() for part in text.rpartition("="))
    try:
        number = float(amount.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not name or not 0 < number < math.inf:
        raise ValueError(f"{text!r} should be NAME=D or NAME=R% with a number above 0")
    return name, Target(relative=number / 100) if amount.endswith("%") else Target(number)


def _is_number(item: Any) -> bool:
    """Whether a cell holds a number, or is missing and so may hold one in other rows."""
    try:
        float(item)
    except (TypeError, ValueError, OverflowError):
        return is_missing(item)
    return True


def _is_whole(number: Any) -> bool:
    return not is_missing(number) and float(number).is_integer()


class Spec(pydantic.BaseModel):
    """What to estimate and when to stop. Each kind has a subclass, listed in ``registry``."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    kind: ClassVar[str]
    """The value of ``--kind``."""
    purpose: ClassVar[str]
    """What the kind is for, in a few words that can follow "for"."""
    accumulator: ClassVar[str]
    """The accumulator class, as ``module:Class``."""
    fields: ClassVar[tuple[Field, ...]]
    """The fields of an observation."""
    former_defaults: ClassVar[Mapping[str, Any]] = {"anytime_n": 10_000}
    """The old default of each option whose default has changed, or that was added later. A stored
    spec that lacks the option gets this value, so that its results stay as they were."""
    why_fixed: ClassVar[Mapping[str, str]] = {}
    """For options that are not changeable, a better reason than the general one."""
    takes_anytime: ClassVar[bool] = False
    """Whether the kind has ``--anytime`` intervals and stops on them. If not, it is refused."""

    level: float = option(
        0.95,
        "The confidence level."
        "\n\nAt 0.95, about 95 of 100 intervals contain the true value. A higher level, such as"
        " 0.99, gives wider intervals, and so needs more data for the same precision.",
        gt=0,
        lt=1,
        changeable=True,
    )
    seed: int = option(
        0,
        "The seed of all the random numbers that streamci draws, so that a result can be"
        " repeated."
        "\n\nIt fixes the bootstrap's resamples, the order of shuffled rows, and the seeds that"
        " are handed to your runs. Give another, such as `1`, to get a fresh set of runs.",
        ge=0,
        lt=2**63,
        changeable=True,
    )
    half_width: float | None = option(
        None,
        "Stop once the estimate is known to within ± D, in the units of the data."
        "\n\nD is half the width of the confidence interval: `0.5` asks for a result such as 12.3"
        " ± 0.5. Halving D takes about four times as much data. Every interval must be that"
        " precise, and have the status `ok`. If you give `--relative` too, it is enough to meet"
        " either one.",
        metavar="D",
        changeable=True,
        gt=0,
    )
    relative: float | None = option(
        None,
        "Stop once the estimate is known to within this share of itself: `0.05` means ± 5%."
        "\n\nUse it when you do not know beforehand how large the values are. It is never met"
        " while the confidence interval includes 0, so give `--half-width` too if the true value"
        " may be near 0.",
        metavar="R",
        changeable=True,
        gt=0,
    )
    targets: Annotated[Sequence[str] | Mapping[str, float | str], Repeatable] = option(
        (),
        "The precision wanted for one interval, such as `mean=0.1` for ± 0.1 or `median=5%` for ±"
        " 5%. Repeatable."
        "\n\nNAME is the interval's name in the report. Use it when several estimates need"
        " different precisions, or when only some of them should decide the stop. For that"
        " interval it takes the place of `--half-width` and `--relative`.",
        flag="--target",
        metavar="NAME=D|NAME=R%",
        changeable=True,
    )
    require: Annotated[Sequence[str], Repeatable] = option(
        (),
        "A claim to test, such as `'mean < 200'`. Stop once the data show that all claims are"
        " true, or that one is false. Repeatable."
        "\n\nA claim is `NAME < X` or `NAME > X`, where NAME is a statistic or an interval's"
        " name. In a comparison it can also be `difference` or `ratio`, which compare each variant"
        " with the control. The exit code is 0 if the claims pass, 4 if one fails, and 3 if the"
        " data do not decide."
        "\n\nIf the true value is right at X, no amount of data decides. A margin prevents that:"
        " `'ratio < 1.02 +- 0.01'` accepts either verdict for a true ratio between 1.01 and 1.03.",
        metavar="CLAIM",
        changeable=True,
    )
    min_n: int | None = option(
        None,
        "The smallest sample size: do not stop before N observations."
        "\n\nUse it when something rare or slow could be missing from a short run. If one request"
        " in 1,000 may be very slow, give `5000`, say. With `--unit` it counts units, and not"
        " rows.",
        changeable=True,
        ge=1,
        le=10**15,
    )
    max_n: int | None = option(
        None,
        "The largest sample size: give up after N observations."
        "\n\nUse it as a budget, such as `100000`. A run that reaches it before its target ends"
        " with the decision `exhausted`. With `--unit` it counts units, and not rows.",
        changeable=True,
        ge=1,
        le=10**15,
    )
    anytime: bool = option(
        False,
        "Give confidence intervals that stay valid however often you look at them. They are"
        " nearly twice as wide."
        "\n\nAn ordinary interval is valid for one look. Turn this on if you watch the interval"
        " and decide by eye when to stop. You do not need it when a target or a claim stops the"
        " run, or in the `arms` kind, whose intervals are always of this type.",
        changeable=True,
    )
    anytime_n: int | None = option(
        None,
        "With `--anytime`: the sample size at which you expect to decide, such as `10000`."
        "\n\nThe intervals are then a little narrower near that size, and far wider in a much"
        " shorter run. Without it, they suit a run of any length.",
        ge=1,
        le=10**15,
        changeable=True,
    )
    define: Annotated[Sequence[str] | Mapping[str, str], Repeatable] = option(
        (),
        "Compute a new column from the others in each row, such as `ms=end-start`. Repeatable."
        "\n\nThe expression may use arithmetic, comparisons (which give 1 or 0), `abs`, `floor`,"
        " `log`, `exp`, `sqrt`, and `row`, the row's number. Other options can name the new"
        " column. If none does, it is what is estimated, so `'slow=ms>200'` gives the share of"
        " slow requests.",
        metavar="NAME=EXPR",
    )
    each: Sequence[str] | Mapping[str, Any] = option(
        (),
        "Give a separate result and stop for each value of a column or a setting, such as"
        " `nurses=2,3,4`. Repeatable."
        "\n\nEach value is called a scenario. If you list the values, the whole run stops once"
        " every scenario has. If you give only the name, a new value may always come, so the"
        " decision is final only when the input ends. With several names, every combination of"
        " their values is a scenario.",
        metavar="FIELD[=A,B,...]",
    )
    joint_over: int = option(
        0,
        "With `--each`: make the confidence level hold for N scenarios together, and not for each"
        " by itself."
        "\n\nUse it for a gate over many benchmarks, of which one might otherwise fail by chance:"
        " for 50 benchmarks, give `50`. Where the scenarios can be counted beforehand, `--joint`"
        " does the same without a number. 0 turns it off.",
        ge=0,
        le=MAX_SCENARIOS,
        changeable=True,
    )

    _from_mapping = field_validator("targets", "define", mode="before")(as_assignments)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.former_defaults = {**Spec.former_defaults, **cls.former_defaults}

    @field_validator("define")
    @classmethod
    def _check_definitions(cls, value: Sequence[str]) -> Sequence[str]:
        Definitions(value, ())
        return value

    @field_validator("each", mode="before")
    @classmethod
    def _check_each(cls, value: Any) -> Any:
        return parse_each(() if value is None else value) or ()

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        grid = self.grid
        if self.joint_over and not self.each:
            raise ValueError("--joint-over goes with --each; leave it out")
        if 0 < self.joint_over < len(grid.listed):
            raise ValueError(f"--joint-over is below the {len(grid.listed):,} listed scenarios")
        for field in self.fields if self.each else ():
            if field.required or field.type != "label":
                for name in grid.each.keys() & {*field.keys}:
                    raise ValueError(f"the field {name} has two uses; give --each another")
        return self

    @field_validator("targets")
    @classmethod
    def _check_targets(cls, value: Sequence[str]) -> Sequence[str]:
        names = [_parse_target(text)[0] for text in value]
        if len(set(names)) < len(names):
            raise ValueError("an interval is named twice; give each one target")
        return value

    @field_validator("require")
    @classmethod
    def _check_claims(cls, value: Sequence[str]) -> Sequence[str]:
        if value and not cls.takes_anytime:
            raise ValueError(f"the {cls.kind} kind has no --anytime intervals, which a claim needs")
        return tuple(dict.fromkeys(Claim.parse(text).text for text in value))

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.min_n and self.max_n and self.min_n > self.max_n:
            raise ValueError(f"--min-n {self.min_n} is above --max-n {self.max_n}; lower it")
        return self

    @model_validator(mode="after")
    def _check_anytime(self) -> Self:
        # A kind from another package may have an option of its own by this name.
        kinds = (cls for cls in type(self).__mro__ if cls is not Spec)
        is_own = any("anytime" in inspect.get_annotations(cls) for cls in kinds)
        if self.anytime and not (self.takes_anytime or is_own):
            raise ValueError(f"the {self.kind} kind has no --anytime intervals; leave it out")
        return self

    @property
    def has_precision(self) -> bool:
        """Whether there is a target, or another reason to stop than a limit on the count."""
        return bool(self.half_width or self.relative or self.targets)

    @property
    def wrapper(self) -> str | None:
        """The accumulator that these options put around the kind's own, as ``module:Class``."""
        return None

    @property
    def named_targets(self) -> dict[str, Target]:
        """The targets given with ``--target``, by interval name."""
        return dict(map(_parse_target, self.targets))

    @property
    def claims(self) -> list[Claim]:
        return list(map(Claim.parse, self.require))

    @property
    def claimable(self) -> Sequence[str]:
        """What a claim may name under these options. ``*`` stands for what the data will tell."""
        return ["*"]

    def is_claimable(self, name: str) -> bool:
        return any(known == name or matches(known, name) for known in self.claimable)

    def stands_for(self, name: str, interval: str) -> bool:
        """Whether a claim about ``name`` is one about the interval called ``interval``."""
        return name == interval

    def claimed_lines(self, interval: str) -> list[float]:
        """Return the numbers that claims hold this interval against."""
        return [claim.line for claim in self.claims if self.stands_for(claim.name, interval)]

    def for_claims(self, level: float) -> Self:
        """Return the options whose ``--anytime`` intervals are the bounds that decide claims."""
        own = {"anytime": True, "anytime_n": None, "level": level, "joint": False, "side": "both"}
        fields = type(self).model_fields
        return self.model_copy(update={key: own[key] for key in own if key in fields})

    def _asking_for(self, names: Sequence[str], missing: Sequence[str]) -> dict[str, Any]:
        """Return the options under which claims may name ``names``, of which some are ``missing``.

        A claim's statistic acts as a ``--stat``, and so takes the place of the default one.
        """
        if "stats" not in type(self).model_fields:
            return {}
        return {"stats": [*self.given["stats"], *missing] if self.given.get("stats") else names}

    @property
    def grid(self) -> Grid:
        return Grid(self.each if isinstance(self.each, Mapping) else {})

    def bare_name(self, name: str) -> str:
        """Return the name of an interval without the words that say which scenario it is of."""
        return name.partition(f" at {next(iter(self.each))}=")[0] if self.each else name

    @property
    def row_fields(self) -> tuple[Field, ...]:
        """The kind's fields, and the labels of ``--each``."""
        own = {field.name for field in self.fields}
        return *self.fields, *(Field(name, "label") for name in self.each if name not in own)

    @property
    def definitions(self) -> Definitions:
        return Definitions(list(self.define), self.row_fields)

    @property
    def input_fields(self) -> tuple[Field, ...]:
        """The fields that a row gives, which differ from ``fields`` under ``--define``."""
        return self.definitions.input_fields() if self.define else self.row_fields

    def target(self, name: str) -> Target | None:
        """Return the target of the interval called ``name``, if it has one."""
        if self.targets and (own := self.named_targets.get(name)):
            return own
        return Target(self.half_width, self.relative) if self.half_width or self.relative else None

    def to_goal(self) -> Goal:
        """Return the targets and the limits, as the object that judges when to stop."""
        targets, limits = (self.target(""), self.named_targets), (self.min_n, self.max_n)
        return Goal(*targets, *limits, self.has_precision, bool(self.require))

    def row_options(self) -> RowOptions:
        """Tell the readers of files what the options say about the rows."""
        return RowOptions()

    def axis(self, name: str) -> Axis | None:
        """Return the scale that the interval called ``name`` shares with others, if any."""
        return None

    def check_new(self) -> None:
        """Raise InputError for options that a stored stream may have, but a new one may not."""

    def check_target_names(self, names: Sequence[str]) -> None:
        """Refuse a ``--target`` for an interval that is not among ``names``."""
        for name in self.named_targets:
            if name not in names:
                raise ValueError(f"--target names {name!r}; the intervals are {', '.join(names)}")

    @classmethod
    def flag(cls, name: str) -> str:
        """Return the command-line form of the option ``name``."""
        return str(cls.hints(name)["flag"] or "--" + name.replace("_", "-"))

    @classmethod
    def in_keywords(cls, text: str) -> str:
        """Return ``text`` with this kind's flags replaced by their keywords."""
        keywords = {cls.flag(name): name for name in cls.model_fields}
        keywords |= {f"--no-{flag[2:]}": f"{name}=False" for flag, name in keywords.items()}
        return _FLAG.sub(lambda match: keywords.get(match[0], match[0]), text)

    @classmethod
    def hints(cls, name: str) -> dict[str, Any]:
        """Return what ``option`` declared about the command-line form of ``name``."""
        return cast(dict[str, Any], cls.model_fields[name].json_schema_extra)

    @classmethod
    def metavar(cls, name: str) -> str:
        """Return the word that stands for the value of ``name`` in help texts."""
        annotation = cls.model_fields[name].annotation
        parts = [annotation, *get_args(annotation)]
        implied = "N" if int in parts else "X" if float in parts else "NAME"
        return str(cls.hints(name)["metavar"] or implied)

    @classmethod
    def usage(cls, name: str) -> str:
        """Return the flag of the option ``name``, with the word for its value if it takes one."""
        if cls.model_fields[name].annotation in (bool, bool | None):
            return f"--[no-]{cls.flag(name)[2:]}"
        return f"{cls.flag(name)} {cls.metavar(name)}"

    @classmethod
    def describe(cls, name: str, brief: bool = False) -> str:
        """Return the help of the option ``name`` in Markdown, or if ``brief`` its first paragraph.

        That paragraph ends with the default, and with the choices unless the help names them all.
        """
        declared = cls.model_fields[name]
        text, default = declared.description or "", declared.default
        first, *others = text.split("\n\n")
        for part in (declared.annotation, *get_args(declared.annotation)):
            choices = [f"`{x}`" for x in get_args(part)] if get_origin(part) is Literal else []
            if len(choices) > 1 and not all(choice in text for choice in choices):
                first += f" One of {', '.join(choices)}."
        if isinstance(default, tuple):
            default = " ".join(map(str, default)) or None
        if isinstance(default, bool):
            first += f" Default: {'on' if default else 'off'}."
        elif default is not None:
            shown = f"{default:.4g}" if isinstance(default, float) else default
            first += f" Default: `{shown}`."
        return first if brief else "\n\n".join([first, *others])

    @classmethod
    def parse(cls, options: Mapping[str, Any], before_header: bool = False) -> Self:
        """Check ``options`` and return the spec. Raises InputError about the first wrong one.

        Some options name columns of a file, and so cannot be checked until its header is read.
        ``before_header`` skips those checks. Give such a spec's ``input_fields`` to the reader,
        and then call ``with_header`` with the names that it found.
        """
        options = cls.with_joint_spelt_out(options)
        if options.get("require"):
            # A target may name a statistic that only a claim asks for.
            bare = cls._validated({**options, "targets": ()}, before_header)
            options = {**options, **bare._options_for_claims(before_header)}
        spec = cls._validated(options, before_header)
        return spec._with_definitions_used(before_header) if spec.define else spec

    @classmethod
    def with_joint_spelt_out(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the options with the ``joint_over`` that ``joint`` asks for, in any kind.

        Some kinds are ``joint`` by default, and a stored spec lists its defaults. So ``joint``
        alone could not say whether the user asked for the scenarios to share the error rate.
        """
        if not (options.get("each") and "joint" in options):
            return options
        found = {key: options[key] for key in options if key != "joint" or key in cls.model_fields}
        if options["joint"] and "joint_over" not in options:
            with suppress(ValueError):
                found["joint_over"] = len(Grid(parse_each(options["each"])).listed)
            if found.get("joint_over") == 0:
                raise cls._refusal(
                    "--joint must know how many scenarios there are; list their labels in --each,"
                    " or give their number as --joint-over"
                )
        return found

    @classmethod
    def _validated(cls, options: Mapping[str, Any], before_header: bool) -> Self:
        try:
            return cls.model_validate(dict(options), context={"before_header": before_header})
        except pydantic.ValidationError as error:
            raise cls._refusal(cls._explain(error.errors()[0])) from None

    @classmethod
    def _refusal(cls, message: str) -> InputError:
        return InputError(cls.in_keywords(message), message)

    def _options_for_claims(self, before_header: bool) -> dict[str, Any]:
        """Return the options that add what only claims name, or refuse a name that is not there."""
        names, spec, cause = list(dict.fromkeys(claim.name for claim in self.claims)), self, ""
        if not (missing := [name for name in names if not self.is_claimable(name)]):
            return {}
        added = self._asking_for(names, missing)
        try:
            spec = self._validated(self.given | added, before_header)
        except InputError as error:
            # If the fault is in one claim by itself, the message should name that one.
            for text in self.require if len(missing) > 1 else ():
                self.parse(self.given | {"require": text}, before_header)
            cause = f"\n{error.in_shell}"
        for name in (name for name in missing if not spec.is_claimable(name)):
            hint = nearest(name, list(dict.fromkeys(spec.claimable))) + cause
            raise self._refusal(f"--require names {name!r:.80}, which is no interval; {hint}")
        return added

    def _with_definitions_used(self, before_header: bool) -> Self:
        """Make variables of the definitions that nothing else uses, or refuse them."""
        definitions = self.definitions
        if definitions.unused and definitions.value and self.lacks_variables:
            return self.parse(self.given | {"variables": definitions.unused}, before_header)
        if definitions.unused:
            fields = ", ".join(field.name for field in self.fields if field.type != "table")
            variable = " name it in --variable, or" * hasattr(self, "variables")
            problem = f"nothing uses {definitions.unused[0]};{variable} call it one of {fields}"
        elif definitions.estimated and not definitions.operands:
            problem = f"{definitions.estimated[0]} does not depend on the data; use a field in it"
        else:
            return self
        raise self._refusal(f"--define: {problem}")

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if not problem["loc"]:
            return str(message)
        name = str(problem["loc"][0])
        if name not in cls.model_fields:
            close = get_close_matches(name, cls.model_fields, 1)
            hint = f"; did you mean {close[0]}?" if close else ""
            return f"{name} is not an option of the {cls.kind} kind{hint}"
        given = "" if problem["type"] == "value_error" else f", not {problem['input']!r:.80}"
        return f"{cls.flag(name)}: {message}{given}"

    @classmethod
    def accumulator_class(cls) -> Any:
        """Import and return the kind's accumulator class."""
        return resolve_name(cls.accumulator)

    def with_header(self, names: Mapping[str, Sequence[str]]) -> Self:
        """Like ``with_columns``, for the names of the columns of the ``input_fields``."""
        if not self.define:
            return self.with_columns(names)
        given, own = {field.name: field for field in self.input_fields}, {}
        for field in self.fields:
            read, found = given.get(field.name), list(names.get(field.name, ()))
            if read == field:
                own[field.name] = found
            elif read and read.type == "table" and found != list(read.parts):
                own[field.name] = found + [x for x in field.parts if x not in read.parts]
        return self.with_columns(own)

    def with_columns(self, names: Mapping[str, Sequence[str]]) -> Self:
        """Return the spec completed by a file's header.

        ``names`` gives, for each field, the names of the columns that it was read from.
        """
        spec = self
        for field in self.fields:
            found, option = list(names.get(field.name, ())), field.names_option
            if option and not getattr(spec, option) and all(found) and found != [field.name]:
                # Headers that the kind will not take as names are no reason to refuse the data.
                with suppress(InputError):
                    spec = spec.replaced(**{option: found})
        return spec

    def with_keys(self, row: Mapping[str, Any]) -> Self:
        """Return the spec completed by a first row, whose other numbers become the variables.

        Whole numbers under a name such as ``seed`` or ``user_id`` are left out. The result is the
        spec itself if the row gives ``value``, or if the variables are settled.
        """
        fields = self.input_fields
        value = next((field for field in fields if field.name == "value"), None)
        if not value or "value" in row:
            return self
        known = {key for field in fields for key in field.keys}
        new = [key for key, item in row.items() if key not in known and _is_number(item)]
        # The mean of a seed or a counter would never be precise, and so hold up the stop for ever.
        new = [key for key in new if not (is_id_name(key) and _is_whole(row[key]))] or new
        is_free = self.lacks_variables and value in self.fields and not value.parts
        if not (new and (value.is_open or is_free)):
            return self
        labels = {f.name: [f.name] for f in fields if f.type == "label"}
        spec = self.with_header(labels | {"value": [*value.parts, *new]})
        # A lone column of a file stays ``value``, but later rows will use this key again.
        return self.replaced(variables=new) if spec.lacks_variables else spec

    @property
    def lacks_variables(self) -> bool:
        """Whether the kind can take several variables in a row, and none has been named."""
        return not (getattr(self, "variables", True) or self.row_options().is_long)

    def replaced(self, **options: Any) -> Self:
        """Return a spec like this one, but with these options changed."""
        return self.parse(self.given | options)

    def changed(self, options: Mapping[str, Any], has_data: bool = True) -> Self:
        """Return the spec after ``set(**options)``. Raises InputError if data forbid the change."""
        kept = dict(self) if has_data else self.given
        if "joint" in options:
            kept.pop("joint_over", None)
        spec = self.parse(self._overridden(kept, options))
        if has_data and (names := list(self.differences(spec))):
            named = [name for name in names if name in options] or list(options)
            for name in (name for name in names if not self.hints(name)["changeable"]):
                cause = self.why_fixed.get(name, "it decides what is kept of the data")
                raise self.cannot_change(name if name in options else named[0], cause)
            if obstacle := self._why_not(spec, names):
                raise self.cannot_change(named[0], obstacle)
        return spec

    def _overridden(self, kept: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
        return {**kept, **options}

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        """Return why what is kept under these options cannot serve ``spec``, if it cannot.

        The two differ in the options ``names``, which are all declared as changeable.
        """
        if "joint_over" in names and not self.grid.is_listed:
            return "the scenarios are not listed, so their number is not known"
        before, after = (
            [(field.keys, field.is_binary) for field in own.row_fields] for own in (self, spec)
        )
        if before != after or spec.wrapper != self.wrapper:
            return "the rows were read and kept for other statistics"
        return None

    @classmethod
    def cannot_change(cls, name: str, cause: str) -> InputError:
        flag = cls.flag(name) if name in cls.model_fields else name
        return cls._refusal(f"{flag} cannot be changed in this way: {cause}; start a new stream")

    def differences(self, other: Self) -> dict[str, Any]:
        """Return the options of ``other`` that differ from these."""
        return {name: value for name, value in other if value != getattr(self, name)}

    @property
    def source_field(self) -> str | None:
        """The label field whose rows ``drop_source`` can take out again, if there is one."""
        return None

    def check_has_sources(self) -> None:
        if not self.source_field:
            raise self._refusal(
                f"this {self.kind} stream does not keep rows apart by source, so none can be"
                " dropped; that takes a series, or a stream with --unit"
            )

    def build(self) -> Any:
        """Return an empty accumulator for this spec."""
        return self.accumulator_class()(**dict(self))

    @property
    def given(self) -> dict[str, Any]:
        """The options that were set, and not left to their defaults."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def to_dict(self) -> dict[str, Any]:
        """Return the form to store, as JSON data.

        It lists the defaults too, so that a new default in a later release changes no old stream.
        """
        for name, value in self:
            if any(map(callable, value if isinstance(value, tuple) else (value,))):
                raise InputError(
                    f"{name} holds a Python function, which cannot be stored or sent to a daemon;"
                    " use a built-in statistic"
                )
        return {"version": SPEC_VERSION, "kind": self.kind, **self.model_dump(mode="json")}


class FieldsByOptions:
    """Decorates a method that gives a spec's ``fields``, for when they depend on its options.

    Read on the class instead of an instance, it gives the fields under the default options.
    """

    def __init__(self, find: Callable[[Any], tuple[Field, ...]]) -> None:
        self._find = find

    def __get__(self, spec: Spec | None, owner: type[Spec]) -> tuple[Field, ...]:
        return self._find(spec or owner.model_construct())
