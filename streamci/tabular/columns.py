"""The options that name a row's variables, for every kind that can take several."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import field_validator

from streamci.fields import is_pattern, matches
from streamci.numerics.formula import split_name
from streamci.spec import Repeatable, Spec, option
from streamci.stats import split_named


class ColumnsSpec(Spec):
    most_variables: ClassVar[int]

    variables: Annotated[Sequence[str], Repeatable] = option(
        (),
        "A column of numbers to estimate, such as `wait`. Repeatable."
        "\n\nUse it when a row has several numbers. Each variable gets its own confidence"
        " intervals. Where the input has a header, a pattern such as `'theta*'` picks all the"
        " columns that match.",
        flag="--variable",
    )
    optional_variables: Annotated[Sequence[str], Repeatable] = option(
        (),
        "A variable that need not prevent a stop if it never changes, or `'*'` for all."
        " Repeatable."
        "\n\nA constant variable has no confidence interval, so the run would otherwise wait for"
        " it for ever. Use it for a column such as `errors`, which may always be 0. Variables"
        " found automatically in a header are optional by default.",
        flag="--optional-variable",
        changeable=True,
    )

    @field_validator("variables", "optional_variables", mode="before")
    @classmethod
    def _check_count(cls, names: Any) -> Any:
        count = len(names) if hasattr(names, "__len__") and not isinstance(names, str) else 0
        if count > cls.most_variables:
            raise ValueError(
                f"{count:,} variables are more than the limit of {cls.most_variables:,}; select"
                " fewer by name or by a pattern such as 'theta*'"
            )
        return names

    def is_claimable(self, name: str) -> bool:
        return super().is_claimable(split_named(name)[0])

    def stands_for(self, name: str, interval: str) -> bool:
        """A statistic stands for its interval of every variable."""
        return split_named(name)[0] in (interval, (split_name(interval) or (None,))[0])

    def _asking_for(self, names: Sequence[str], missing: Sequence[str]) -> dict[str, Any]:
        """A variable that only a claim names is read as well, unless ``variables`` lists others."""
        parts = {name: split for name in names if (split := split_name(name))}
        wanted = [parts[name][1] for name in missing if name in parts]
        if self.variables and not all(any(matches(x, y) for x in self.variables) for y in wanted):
            return {}
        stats = super()._asking_for(names, missing)["stats"]
        covered = {name: variable for name, (stat, variable) in parts.items() if stat in stats}
        found = {"stats": [stat for stat in stats if stat not in covered]}
        if covered and self.lacks_variables:
            found["variables"] = list(dict.fromkeys(covered.values()))
        return found

    def _check_patterns(self, columns: Sequence[str]) -> None:
        """Refuse a pattern that no header has filled in. A header's own names are optional."""
        found = set(self.optional_variables)
        if loose := [name for name in columns if is_pattern(name) and name not in found]:
            raise ValueError(
                f"the pattern {loose[0]!r} needs a header; list the names, or declare the stream"
                " with `create --like FILE`"
            )

    def _with_variables(self, found: Sequence[str], columns: Sequence[str]) -> Self:
        """Return the spec for a header's variables. Those not among ``columns`` are optional."""
        named = {name for name in columns if not is_pattern(name)}
        optional = [*self.optional_variables, *(name for name in found if name not in named)]
        return self.replaced(variables=found, optional_variables=optional)
