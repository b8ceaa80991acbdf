"""The rows at the top of Stan's output that are no draws from the posterior."""

import re

from streamci.notes import Note, note

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")


def no_draws(preamble: list[str]) -> tuple[int, Note]:
    """Return how many of the first rows the comments above a table declare such, and why.

    >>> no_draws(["#  num_warmup = 1000 (Default)", "#  save_warmup = true", "#  thin = 3"])[0]
    334
    """
    settings = {match[1]: match[2] for line in preamble if (match := _SETTING.match(line))}
    if settings.get("method") == "variational":
        return 1, note("stan-variational")
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    is_saved = settings.get("save_warmup") in ("1", "true") and (count + thin).isdecimal()
    is_saved &= bool(count) and "fixed_param" not in settings.values()
    rows = -(-int(count) // max(1, int(thin))) if is_saved else 0
    return rows, note("stan-warmup", count=rows)
