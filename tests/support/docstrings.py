"""Makes docs/reference/python.md from the docstrings.

It shows no annotations, whose printed form differs between versions of Python and pydantic.
"""

import ast
import dataclasses
import inspect
import re
import textwrap
from itertools import pairwise

import streamci
from streamci import errors, river
from streamci.integrations import emcee, feed, locust, openmm, pymc, simpy
from streamci.kinds.sequential.leastsquares import Ellipsoid
from streamci.registry import all_kinds
from streamci.results.interval import Rejection
from streamci.spec import Spec
from streamci.transport.catalog import StreamStatus

_OPENING = """# Python reference

This page lists every public class, method and keyword. If you are new to streamci, start with
[the Python API](../guide/python.md). The [glossary](glossary.md) explains the words. Each keyword
links to the command line's option of the same meaning, which is explained at more length.

| to do this | use |
|---|---|
| analyse one long run, such as a simulation or an MCMC chain | [`Series`](#series) |
| analyse independent runs | [`Sequential`](#sequential) |
| compare variants, as in an A/B test | [`Arms`](#arms) |
| have streamci call your function until the result is precise enough | [`replicate`](#replicate) |
| read a result | [`Report`](#report) |
| send data to the daemon | [`Client`](#client) |
| stop SimPy, emcee, PyMC, OpenMM or Locust | the [integrations](#streamciintegrations) |

Import a class from `streamci`, unless its section names another module. Those marked "returned"
come from methods, and need no import. In the examples, `np` is numpy. `make docs` writes this page
from the docstrings, and the tests run their examples."""

_FIRST_KINDS = ("series", "sequential", "arms")

# Public only so that other parts of streamci can call them.
_PLUMBING = {"ingest", "has_field", "reject", "distrust", "analysis", "parts", "put"}
_PLUMBING |= {"holding", "held", "next_look", "ended_scenarios", "refusal", "put_off"}
_PLUMBING |= {"send_claimed"}
_WORDING = {"Repeatable": "Takes a list", ": on.": ": `True`.", ": off.": ": `False`."}
_PARAMETERS = "\n\nParameters\n----------\n"


def _line(text):
    return " ".join(text.replace("``", "`").split())


def _prose(doc):
    for paragraph in doc.partition(_PARAMETERS)[0].split("\n\n"):
        is_example = paragraph.startswith(">>>")
        yield f"```pycon\n{paragraph}\n```" if is_example else _line(paragraph)


def _bullets(items):
    return "\n".join(f"- `{name}`" + (f": {_line(text)}" if text else "") for name, text in items)


def _call(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return f"{name}{inspect.Signature(bare)}"


def _parameters(doc):
    return re.findall(r"^(\S.*)\n((?: .*\n?)+)", doc.partition(_PARAMETERS)[2], re.M)


def _keywords(spec, names):
    for name in names:
        text = spec.in_keywords(spec.describe(name, brief=True))
        for in_shell, in_python in _WORDING.items():
            text = text.replace(in_shell, in_python)
        letter = spec.metavar(name)
        is_named = len(letter) == 1 and re.search(rf"\b{letter}\b", text)
        text += f" See [`{spec.flag(name)}`](options.md#{spec.flag(name)})."
        yield f"{name}={letter}" if is_named else name, text


def _fields(cls):
    """Return a dataclass's fields, each with the docstring that follows it, if any."""
    body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0].body
    described = {
        field.target.id: after.value.value
        for field, after in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
    names = [field.name for field in dataclasses.fields(cls)]
    yield "Fields: " + ", ".join(f"`{name}`" for name in names) + "."
    yield _bullets(described.items())


def _members(cls, inherited=()):
    for name, member in vars(cls).items():
        is_hidden = name.startswith("_") or name in _PLUMBING or name in inherited
        function = (
            member.fget if isinstance(member, property) else getattr(member, "__func__", member)
        )
        if not is_hidden and inspect.isfunction(function) and function.__doc__:
            doc = inspect.cleandoc(function.__doc__)
            yield f"#### `{name if isinstance(member, property) else _call(name, function)}`"
            yield from (*_prose(doc), _bullets(_parameters(doc)))


def _section(cls, title=None, keywords=()):
    doc = inspect.cleandoc(cls.__doc__)
    yield f"### {title or cls.__name__}"
    if parameters := _parameters(doc):
        yield f"`{_call(cls.__name__, cls if inspect.isfunction(cls) else cls.__init__)}`"
    yield from _prose(doc)
    if dataclasses.is_dataclass(cls):
        yield from _fields(cls)
    yield _bullets(parameters)
    yield from (*keywords, *_members(cls))


def _kind(spec):
    cls = spec.accumulator_class()
    yield f"### {cls.__name__}"
    yield from _prose(inspect.cleandoc(cls.__doc__))
    fields = ", ".join(f"`{f.name}`" + " (optional)" * (not f.required) for f in spec.fields)
    yield f"By default an observation has these fields: {fields}."
    yield (
        f"This is the kind `{spec.kind}`, which has [a guide](../guide/{spec.kind}.md). It has the"
        " keywords and methods of every [`Accumulator`](#accumulator), and these keywords:"
    )
    yield _bullets(_keywords(spec, [n for n in spec.model_fields if n not in Spec.model_fields]))
    yield from _members(cls, inherited=dir(streamci.Accumulator))


def _river():
    *statistics, metric = (getattr(river, name) for name in river.__all__)
    shared = statistics[0].__base__
    doc = inspect.cleandoc(shared.__doc__)
    yield "### " + ", ".join(cls.__name__ for cls in statistics)
    yield f"`{_call(statistics[0].__name__, shared.__init__)}`"
    yield from _prose(doc)
    yield _bullets((cls.__name__, cls.__doc__.partition("\n")[0]) for cls in statistics)
    yield from ("Each takes:", _bullets(_parameters(doc)), *_members(shared))
    yield from _section(metric)


def _errors():
    for name, cls in vars(errors).items():
        if inspect.isclass(cls) and issubclass(cls, errors.StreamciError):
            bases = ", ".join(base.__name__ for base in cls.__bases__)
            yield f"{name}({bases})", cls.__doc__.partition("\n")[0]


def _parts():
    shared = ("Every kind takes these keywords:", _bullets(_keywords(Spec, Spec.model_fields)))
    yield from (_OPENING, "## Accumulators", *_section(streamci.Accumulator, keywords=shared))
    kinds = all_kinds()
    for name in dict.fromkeys([*_FIRST_KINDS, *kinds]):
        yield from _kind(kinds[name])
    yield from ("## Running a function", *_section(streamci.replicate))
    yield "## Results"
    for cls in (
        streamci.Report,
        streamci.Interval,
        streamci.Decision,
        streamci.ClaimResult,
        streamci.Snapshot,
    ):
        yield from _section(cls)
    for cls in (Rejection, Ellipsoid, StreamStatus):
        yield from _section(cls, f"{cls.__name__} (returned)")
    yield from ("## Streams on a server", *_section(streamci.Client))
    yield from ("## streamci.river", *_river())
    yield from ("## streamci.integrations", *_section(feed.Feed, "Feed (the base of all)"))
    for cls in (simpy.Watch, emcee.Watch, pymc.Callback, openmm.Watch, locust.Watch):
        yield from _section(cls, f"{cls.__module__.rpartition('.')[2]}.{cls.__name__}")
    yield from ("## streamci.errors", _bullets(_errors()))


def python_reference():
    return "\n\n".join(filter(None, _parts())) + "\n"
