"""Reads a sampler's draws: plain arrays, or arviz's or xarray's containers without their import."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from streamci.errors import InputError

_SAMPLE = ("draw", "chain")
# What PyMC, NumPyro and arviz call the flag of a divergent transition, then BlackJAX and Stan.
_DIVERGENT = ("diverging", "is_divergent", "divergent__")
# More chains than this, with fewer draws than chains, are probably draws on the wrong axis.
_MANY_CHAINS = 64


@dataclass(frozen=True)
class Posterior:
    """A sampler's draws as rows: the first draw of every chain, then the second, and so on.

    In this order the stream cannot stop inside the first chain, before it has seen the others.
    """

    columns: dict[str, Any]
    """The draws of each scalar, by a name such as ``theta[0]``."""
    chains: Any
    divergent: Any = ()
    """Whether each draw's transition diverged. It is empty if the sampler does not say."""


def element_names(name: str, axes: Iterable[Iterable[Any]]) -> list[str]:
    """Name the elements of an array as arviz does, given the labels along each of its axes.

    >>> element_names("mu", []), element_names("beta", [["a"], range(2)])
    (['mu'], ['beta[a, 0]', 'beta[a, 1]'])
    """
    return [f"{name}[{', '.join(map(str, at))}]" if at else name for at in product(*axes)]


def read_posterior(data: Any, takes_arrays: bool = False) -> Posterior | None:
    """Return the draws of an InferenceData, DataTree, Dataset or DataArray, or else None.

    With ``takes_arrays`` it may also be a mapping of arrays whose first axes are (chain, draw).
    """
    if isinstance(data, Posterior):
        return data
    draws = getattr(data, "posterior", data)
    if not all(name in getattr(draws, "coords", ()) or name in _dims(draws) for name in _SAMPLE):
        return _of_arrays(data) if takes_arrays and isinstance(data, Mapping) else None
    if "sample" in _dims(draws):
        draws = draws.unstack("sample")
    arrays = dict(draws.data_vars if hasattr(draws, "data_vars") else {draws.name: draws})
    stats: Any = getattr(data, "sample_stats", ())
    if "diverging" in stats:
        # The posterior alone may have been thinned or cut.
        arrays["diverging"] = stats["diverging"].reindex_like(draws, fill_value=False)
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        if "draw" in array.dims:
            array = array if "chain" in array.dims else array.expand_dims("chain")
            array = array.transpose(*_SAMPLE, ...)
            axes = (array[axis].values for axis in array.dims[2:])
            columns |= _scalars("value" if name is None else str(name), array.values, axes)
    return _posterior(columns, np.tile(draws["chain"].values, draws.sizes["draw"]))


def _of_arrays(arrays: Mapping[Any, Any]) -> Posterior | None:
    shapes = {tuple(getattr(array, "shape", ())) for array in arrays.values()}
    # A matrix called value is a table's rows, and matrices of one column are plain columns.
    is_table = "value" in arrays or all(shape[1:] == (1,) for shape in shapes)
    if is_table or min(map(len, shapes)) < 2 or len({shape[:2] for shape in shapes}) > 1:
        return None
    chains, draws = min(shapes)[:2]
    if chains > max(draws, _MANY_CHAINS):
        raise InputError(
            f"the arrays would be {chains:,} chains of {draws:,} draws; put the chains first, with"
            " swapaxes(0, 1) or NumPyro's group_by_chain=True, or name the axes in an xarray"
        )
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        columns |= _scalars(str(name), np.swapaxes(array, 0, 1), map(range, array.shape[2:]))
    return _posterior(columns, np.tile(np.arange(chains), draws))


def _scalars(name: str, array: Any, axes: Iterable[Iterable[Any]]) -> dict[str, Any]:
    """Return a column for each element of a variable whose first axes are (draw, chain)."""
    names = element_names(name, axes)
    rows = np.asarray(array).reshape(array.shape[0] * array.shape[1], len(names))
    return dict(zip(names, rows.T, strict=True))


def _posterior(columns: dict[str, Any], chains: Any) -> Posterior | None:
    flags = [columns.pop(name) for name in _DIVERGENT if name in columns]
    return Posterior(columns, chains, *flags[:1]) if columns else None


def _dims(data: Any) -> Sequence[str]:
    return getattr(data, "dims", ())
