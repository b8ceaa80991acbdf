"""Runs an emcee ensemble until its estimates are precise enough."""

from collections.abc import Iterator, Sequence
from typing import Any, Unpack

from streamci.core.posterior import element_names
from streamci.errors import InputError
from streamci.integrations.feed import Feed, FeedOptions
from streamci.results.report import Report


class Watch(Feed):
    """Runs an emcee sampler until the target is met. Each walker is a separate source.

    Parameters
    ----------
    sampler
        The ``emcee.EnsembleSampler``. It keeps its chain as usual.
    names
        A name for each parameter. The default is the sampler's ``parameter_names`` if it has them,
        and otherwise ``theta[0]``, ``theta[1]`` and so on.
    options
        The keywords of ``Feed``. ``warmup`` is a number of steps.
    """

    def __init__(
        self, sampler: Any, names: Sequence[str] | None = None, **options: Unpack[FeedOptions]
    ) -> None:
        super().__init__(**options)
        self._sampler = sampler
        names = _own_names(sampler) if names is None else list(names)
        if not len(set(names)) == len(names) == sampler.ndim:
            raise InputError(f"the sampler has {sampler.ndim} parameters; give each its own name")
        self._open(names)

    def sample(self, start: Any, steps: int | None, **keywords: Any) -> Iterator[Any]:
        """Like ``run``, but yield the sampler's state after each step, for a loop of your own."""
        sampler = self._sampler
        if (start := sampler._previous_state if start is None else start) is None:
            raise InputError("the sampler has made no step to go on from; give a start")
        try:
            for state in sampler.sample(start, iterations=steps, **keywords):
                # Otherwise run_mcmc(None, ...) would go back, and make the same steps once more.
                sampler._previous_state = state
                self._add_rows(state.coords)
                yield state
                if self.done:
                    return
        finally:
            _trim(sampler.backend)

    def run(self, start: Any, steps: int | None, **keywords: Any) -> Report:
        """Run the sampler until the decision is final, and return the report.

        Parameters
        ----------
        start
            The walkers' first positions. As in ``run_mcmc``, None goes on from the last step that
            the sampler has made.
        steps
            The most steps to make, even if the target is not met by then.
        keywords
            Further keywords of ``sampler.sample``.
        """
        for _ in self.sample(start, steps, **keywords):
            pass
        return self.report()


def _trim(backend: Any) -> None:
    """Free the room for steps that were not made, since emcee fails on a run that needs less."""
    for name in ("chain", "log_prob", "blobs"):
        if (array := vars(backend).get(name)) is not None and len(array) > backend.iteration:
            setattr(backend, name, array[: backend.iteration].copy())


def _own_names(sampler: Any) -> list[str]:
    names = element_names("theta", [range(sampler.ndim)])
    for name, places in getattr(sampler, "parameter_names", {}).items():
        if isinstance(places, int):
            names[places] = name
        else:
            for at, place in enumerate(places):
                names[place] = f"{name}[{at}]"
    return names
