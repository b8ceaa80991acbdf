"""The options and limits of the markov kind."""

from collections.abc import Container, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.kinds.markov.model import (
    OPTIMAL,
    UNIFORM,
    Model,
    mentioned,
    read_model,
)
from streamci.kinds.markov.names import ANY, fits, is_difference, parse
from streamci.labels import as_label
from streamci.results.formatting import listing
from streamci.spec import Axis, Repeatable, Spec, option

MAX_STATES = 512
MAX_ACTIONS = 64
MAX_PAIRS = 4096
"""States times actions."""
MAX_REPLICATES = 20_000
MAX_DRAWS = 5_000_000
"""Intervals times replicates."""
MAX_INTERVALS = 5000
MAX_OPEN_EPISODES = 10_000
"""Episodes that may interleave. Past it, those that have been quiet longest are closed."""
MAX_SIMULATED = 5000
"""Transitions up to which a replicate simulates episodes. Later ones draw the kernel's rows."""
MAX_SOLVED_STATES, MAX_SOLVED_EDGES = 80, 6000
"""The size of a model up to which each replicate is solved anew. Larger ones are linearised."""
MAX_EPISODIC = 1_000_000
"""Transitions that the episodic bootstrap keeps."""
MAX_REWARD = 1e100
"""Size of a reward, so that sums of squares stay finite."""
MAX_DISCOUNT = 0.999999
"""Closer to 1, rounding swamps the differences between actions."""
SIZE_LIMIT = f"{MAX_STATES} states, {MAX_ACTIONS} actions and {MAX_PAIRS} state-action pairs"
END_FIELDS = "terminated", "truncated", "done"

Method = Literal["percentile", "pivot", "clt", "episodic"]


def size_fits(states: int, actions: int) -> bool:
    return states <= MAX_STATES and actions <= MAX_ACTIONS and states * actions <= MAX_PAIRS


def resolves(replicates: int, level: float) -> bool:
    """Whether at least one replicate is expected in each tail."""
    return replicates * (1 - level) / 2 > 1 - 1e-9


class MarkovSpec(Spec):
    kind = "markov"
    purpose = "what a policy is worth, from a log of states, actions and rewards"
    accumulator = "streamci.kinds.markov.accumulator:Markov"
    fields = (
        Field("state", "label"),
        Field("action", "label"),
        Field("next_state", "label"),
        Field("episode", "label", required=False),
        Field("reward", "number", required=False),
        *(Field(name, "label", required=False) for name in END_FIELDS),
    )
    takes_anytime = True
    former_defaults: ClassVar[Mapping[str, Any]] = {
        "fixed_starts": True,
        "tie_margin": False,
        "linearise": False,
    }

    model: Model | None = option(
        None,
        "A JSON or TOML file that describes the policies to evaluate, such as `model.json`."
        "\n\nIts keys are `states`, `actions`, `discount`, `policies`, `rewards`, `allowed` and"
        " `terminal`, and each is optional. Without it, the report is about the best policy that"
        " the log supports, which is called `optimal`. In Python, give a dict.",
        from_file=True,
        metavar="FILE",
    )
    discount: float | None = option(
        None,
        "The factor from 0 to 1 by which a reward counts less for each step that it lies ahead,"
        " such as `0.9`."
        "\n\nWith 0.9, about the next ten steps matter. 1 gives the total reward of an episode,"
        " and needs episodes that end. A discount must be given here or in `--model`, and this one"
        " wins.",
        metavar="G",
        changeable=True,
    )
    terminal: Sequence[str | int] = option(
        (),
        "A state that ends an episode and earns nothing more, such as `goal`. Repeatable."
        "\n\nIf you name none, a state counts as terminal when it is often entered and never"
        " left.",
        metavar="STATE",
    )
    starts: Sequence[str | int] = option(
        (),
        "A state in which episodes start, such as `home`. Several get equal shares. Repeatable."
        "\n\nA policy's overall value, `J`, is its average over the starting states. Without this"
        " option, those are the states in which the log's episodes start. Give it if the log is"
        " only a sample of rows, which does not show them.",
        flag="--start",
        metavar="STATE",
        changeable=True,
    )
    fixed_starts: bool = option(
        False,
        "Treat the mix of starting states in the log as exact, and not as a random sample."
        "\n\nThe confidence interval of a policy's overall value, `J`, then leaves out the"
        " uncertainty about how often each start occurs.",
        changeable=True,
        is_variant=True,
    )
    stats: Annotated[Sequence[str], Repeatable] = option(
        (),
        "What to estimate, such as `'J[new]'`, the value of the policy `new` at the start of an"
        " episode, or the difference `'J[new]-J[old]'`. Repeatable."
        "\n\n`V[POLICY](STATE)` is a policy's value from one state, and `Q[POLICY](STATE,ACTION)`"
        " its value if that action is taken first. `P(STATE,ACTION,NEXT)` is the probability of a"
        " transition. A part that is left out, or is `*`, means all."
        "\n\nBy default the report has the values of all policies in all states. Choose among"
        " them before you set a target, or the least visited state decides when the run stops.",
        metavar="STAT",
        flag="--stat",
        max_length=MAX_INTERVALS,
        changeable=True,
    )
    method: Method = option(
        "percentile",
        "How the confidence interval is found. Keep the default unless you are comparing with the"
        " literature."
        "\n\n`percentile` simulates many logs from the estimated model, and takes the middle"
        " range of their results. `pivot` mirrors that range about the estimate, and `clt` uses a"
        " normal approximation; both miss optimal values too often. `episodic` resamples whole"
        " episodes of the log.",
        changeable=True,
        is_variant=True,
    )
    replicates: int = option(
        1000,
        "The number of simulated logs (bootstrap replicates) behind each confidence interval."
        "\n\nMore, such as `5000`, take longer but make the result depend less on `--seed`. A"
        " very high confidence level needs more.",
        ge=10,
        le=MAX_REPLICATES,
        changeable=True,
    )
    min_visits: int = option(
        10,
        "How often an action must have been tried in a state before a result may rely on it."
        "\n\nA value that depends on actions with fewer visits is marked `unreliable`, and a note"
        " names them. Raise it, say to `30`, to be more cautious.",
        ge=2,
        le=10**9,
        changeable=True,
    )
    tie_margin: bool = option(
        True,
        "Widen the confidence interval of an optimal value where several actions may be equally"
        " good."
        "\n\nAmong such actions the luckiest in the log looks best, so the estimate tends to be"
        " too high. Turn it off only to get the interval of Su, Banerjee and Klabjan.",
        changeable=True,
        is_variant=True,
    )
    linearise: bool = option(
        True,
        "In a large model, approximate each simulated log's values with a linear formula, which"
        " is many times faster."
        f"\n\nA model is large if it has more than {MAX_SOLVED_STATES} states or"
        f" {MAX_SOLVED_EDGES:,} distinct transitions. Turn it off to solve the model anew for every"
        " simulated log.",
        changeable=True,
        is_variant=True,
    )

    @field_validator("model", mode="before")
    @classmethod
    def _read_model(cls, value: Any) -> Model | None:
        return None if value is None else read_model(value, _check_size)

    @field_validator("terminal", "starts", mode="before")
    @classmethod
    def _read_states(cls, value: Any) -> tuple[str, ...]:
        value = value.tolist() if hasattr(value, "tolist") else value
        return tuple(map(as_label, value if isinstance(value, list | tuple) else [value]))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_model()
        for name in self.stats:
            self._check_name("--stat", name)
        for name in self.named_targets:
            self._check_name("--target", name)
        for claim in self.claims:
            self._check_name("--require", claim.name)
        if self.discount is None and "discount" not in self.parts and self.needs_values:
            raise ValueError("the markov kind needs --discount, or a --model with a discount")
        resolved = self.method == "clt" or resolves(self.replicates, self.level)
        if (self.has_precision or self.require) and not resolved:
            raise ValueError(
                f"--replicates {self.replicates} is too few for --level {self.level}; raise it"
            )
        return self

    @property
    def parts(self) -> Model:
        """The model, which is empty if none was given."""
        return self.model or {}

    @property
    def gamma(self) -> float:
        """The discount in force. It is 0 where only transition probabilities are wanted."""
        return float(self.parts.get("discount", 0) if self.discount is None else self.discount)

    @property
    def terminal_states(self) -> list[str] | None:
        """The declared terminal states, or None if they are to be recognised from the data."""
        declared = [*self.parts.get("terminal", ()), *map(str, self.terminal)]
        return list(dict.fromkeys(declared)) if declared or "terminal" in self.parts else None

    @property
    def labels(self) -> tuple[list[str], list[str]]:
        """The states and the actions known before any data."""
        states, actions = mentioned(self.parts)
        return list(dict.fromkeys([*states, *map(str, (*self.terminal, *self.starts))])), actions

    @property
    def policies(self) -> list[str]:
        """The policies that are reported unless ``stats`` says otherwise."""
        return [*self.parts.get("policies", ()), OPTIMAL]

    @property
    def needs_values(self) -> bool:
        """Whether anything but transition probabilities is wanted."""
        names = [*self.stats, *self.goal_names]
        return not self.stats or any(parse(name)[0].letter != "P" for name in names)

    @property
    def goal_names(self) -> list[str]:
        """The names and patterns of the targets and the claims, which are always reported."""
        return [*self.named_targets, *(claim.name for claim in self.claims)]

    def stands_for(self, name: str, interval: str) -> bool:
        return fits(name, interval)

    @property
    def logs_rewards(self) -> bool:
        """Whether rewards are estimated from the observations."""
        return "rewards" not in self.parts and self.needs_values

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        if spec.logs_rewards != self.logs_rewards:
            return "the rewards are kept only if values are estimated from the start"
        if "method" in names and "episodic" in (spec.method, self.method):
            return "whole episodes are kept only for the episodic bootstrap"
        return super()._why_not(spec, names)

    def axis(self, name: str) -> Axis:
        if is_difference(name):
            return Axis("differences", null=0)
        titles = {"J": "policy values", "V": "state values", "Q": "action values"}
        return Axis(titles.get(name[:1], "probabilities"))

    def _check_model(self) -> None:
        model = self.parts
        for where, discount in (("--discount", self.discount), ("--model", model.get("discount"))):
            if discount is not None and discount != 1 and not 0 <= discount <= MAX_DISCOUNT:
                raise ValueError(
                    f"{where}: the discount should be from 0 to {MAX_DISCOUNT}, or 1,"
                    f" not {discount}"
                )
        _check_size(*map(len, self.labels))
        for flag, states in ("--terminal", self.terminal), ("--start", self.starts):
            for state in states:
                if state not in model.get("states", [state]):
                    known = listing(model["states"])
                    raise ValueError(f"{flag}: unknown state {state!r}; the states are {known}")
        terminal = set(self.terminal_states or ())
        for state, row in model.get("rewards", {}).items():
            largest = max(map(abs, row.values()), default=0)
            if largest > MAX_REWARD:
                raise ValueError(f"--model: state {state!r} has a reward above {MAX_REWARD:g}")
            if largest and state in terminal:
                raise ValueError(
                    f"--model: terminal state {state!r} has a reward; give it to the step before"
                )
        for name, policy in model.get("policies", {}).items():
            for state in model.get("states", ()):
                if state not in policy and state not in terminal:
                    raise ValueError(
                        f"--model: policy {name!r} leaves out state {state!r}; give its"
                        " probabilities, or declare the state terminal"
                    )

    def _check_name(self, flag: str, name: str) -> None:
        try:
            patterns = parse(name)
        except ValueError as error:
            raise ValueError(f"{flag}: {error}") from None
        policies = list(dict.fromkeys([*self.policies, UNIFORM]))
        declared = {key: self.parts[key] for key in ("states", "actions") if key in self.parts}
        for pattern in patterns:
            if flag == "--target" and pattern.is_wild:
                raise ValueError(f"--target {name}: name one interval, or use --half-width for all")
            if pattern.policy not in (*policies, ANY):
                raise ValueError(
                    f"{flag} {name}: unknown policy {pattern.policy!r}; the policies are"
                    f" {listing(policies)}"
                )
            known = [declared.get(key, _Anything()) for key in ("states", "actions")]
            if pattern.labels(*known) is None:
                lists = "; ".join(f"the {k} are {listing(v)}" for k, v in declared.items())
                raise ValueError(f"{flag} {name}: unknown label in ({pattern.inner}); {lists}")


class _Anything(Container[str]):
    """Stands for the labels that are yet to be discovered."""

    def __contains__(self, label: object) -> bool:
        return True


def _check_size(states: int, actions: int) -> None:
    if not size_fits(states, actions):
        raise ValueError(
            f"a model of {states} states and {actions} actions is past the limit of {SIZE_LIMIT};"
            " merge states or actions"
        )
