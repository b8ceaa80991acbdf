"""The warm-up draws that Stan may save at the top of its output."""

import re

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")


def warmup_rows(preamble: list[str]) -> int:
    """Return how many of the first rows the comments above a table declare to be warm-up.

    >>> warmup_rows(["#  num_warmup = 1000 (Default)", "#  save_warmup = true", "#  thin = 3"])
    334
    """
    settings = {match[1]: match[2] for line in preamble if (match := _SETTING.match(line))}
    if settings.get("save_warmup") not in ("1", "true") or "fixed_param" in settings.values():
        return 0
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    return -(-int(count) // max(1, int(thin))) if count.isdecimal() and thin.isdecimal() else 0
