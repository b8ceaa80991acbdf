"""Shows a spec's options as the keywords of a constructor, so that they are declared once."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, cast

from streamci.spec import Spec

P = ParamSpec("P")


def keywords_of(
    spec: Callable[P, Spec],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, P], None]]:
    """Decorate ``__init__(self, **options)`` so that it shows the spec's options as keywords.

    Type checkers, editors and ``help`` then know them, though the code lists none.
    """
    declared = cast(type[Spec], spec)
    # A kind's own options come before those of every kind.
    names = sorted(declared.model_fields, key=lambda name: name in Spec.model_fields)
    options = [declared.model_fields[name] for name in names]
    parameters = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)] + [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=item.default, annotation=item.annotation
        )
        for name, item in zip(names, options, strict=True)
    ]
    lines = ["Parameters", "----------"]
    for name in names:
        text = declared.in_keywords(declared.describe(name))
        filled = "\n\n".join(textwrap.fill(paragraph, 88) for paragraph in text.split("\n\n"))
        lines += [name, textwrap.indent(filled, "    ")]

    def decorate(init: Callable[..., None]) -> Callable[Concatenate[Any, P], None]:
        vars(init)["__signature__"] = inspect.Signature(parameters, return_annotation=None)
        init.__doc__ = "\n".join(lines)
        return init

    return decorate
