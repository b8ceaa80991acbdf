"""How often the reader doubts a healthy file, and how often it finds groups that differ.

Name `pooled`, `codes`, `alarms` or `power` to print only that table.
"""

import sys

import numpy as np

from benchmarks.tables import print_table
from streamci import Sequential, Series
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.tally import Tally
from streamci.readers.text.stream import TextReader
from studies.series_models import AR1
from studies.unit_files import ORDERS, SHAPES, doubts, table, unit_rows

RUNS, ROWS = 100, 2000
SPEC = Series().spec
VALUES = {
    "normal": lambda random: random.normal(size=ROWS).round(4),
    "Poisson(3)": lambda random: random.poisson(3, ROWS),
    "AR(0.99)": lambda random: AR1(0.99).sample(random, ROWS).round(4),
}
LABELS = {
    "2 at random": lambda random: random.integers(2, size=ROWS),
    "20 at random": lambda random: random.integers(20, size=ROWS),
    "10 in blocks": lambda random: np.arange(ROWS) // (ROWS // 10),
}


def is_doubted(labels, values, spec=SPEC, row="g{},{}\n"):
    tally = Tally("f")
    reader = TextReader(spec.fields, ReadOptions(rows=spec.row_options()), tally)
    lines = map(row.format, labels.tolist(), values.tolist())
    header = "label,value\n" if row.startswith("g") else "c,value\n"
    _ = [*reader.feed("".join([header, *lines]).encode()), *reader.finish()]
    return bool(tally.doubts())


def count(values, labels, shift):
    random, found = np.random.default_rng(1), 0
    for _ in range(RUNS):
        codes = LABELS[labels](random)
        found += is_doubted(codes, VALUES[values](random) + shift * (codes == 1))
    return values, labels, shift, f"{found} of {RUNS}"


def pooled():
    cases = [(values, labels, 0) for values in VALUES for labels in LABELS]
    cases += [("normal", labels, 2) for labels in LABELS]
    headers = ("values", "labels", "one group's shift", "doubted")
    print_table(None, headers, (count(*case) for case in cases))


def coded_file(random, case):
    """Return a column of small whole numbers, and the values beside it."""
    codes, z = random.integers(2, size=ROWS), random.normal(size=ROWS)
    slow = AR1(0.99).sample(random, ROWS)
    if isinstance(case, int):
        return codes, z + case * codes
    return {
        "in blocks, beside AR(0.99)": (np.arange(ROWS) * 4 // ROWS, slow),
        "a flag for the top 5%": ((z > 1.645) * 1, z),
        "a flag for the top half of a lognormal": ((z > 0) * 1, np.exp(z)),
        "bought, beside the revenue": (codes, codes * (50 + 3 * z)),
    }[case]


def codes():
    """A case that is a number is the shift between two random codes, in standard deviations."""
    cases = [0, 2, "in blocks, beside AR(0.99)", "a flag for the top 5%"]
    cases += ["a flag for the top half of a lognormal", "bought, beside the revenue", 4, 5]
    rows = []
    for case in cases:
        random = np.random.default_rng(4)
        files = [coded_file(random, case) for _ in range(RUNS)]
        specs = SPEC, Sequential().spec
        found = (sum(is_doubted(*file, spec, "{},{:.4f}\n") for file in files) for spec in specs)
        rows.append((case, *(f"{count} of {RUNS}" for count in found)))
    print_table(None, ("code", "doubted in a series", "in sequential"), rows)


def sized(units, rows):
    return f"{units:,} of {' to '.join(map(str, dict.fromkeys(rows)))} rows"


def healthy_file(random, units, rows, order, shape, has_arms, variables):
    """Independent rows, with four columns that might be units and a country that matters."""
    user, _ = unit_rows(random, units, rows, order, 0)
    size = len(user)
    country = random.choice(6, size, p=[0.5, 0.2, 0.1, 0.1, 0.05, 0.05])
    noise = random.normal(size=(variables, size))
    values = SHAPES[shape](0.6 * (country - 1.2) / 1.5 + 0.8 * noise)
    columns = {"arm": user % 2} if has_arms else {}
    columns |= {"user": user, "seed": random.integers(5, size=size), "k": np.arange(size) // 10}
    columns |= {"host": np.char.add("h", (np.arange(size) % 4).astype(str))}
    columns |= {"where": np.char.add("c", country.astype(str))}
    names = [f"x{at}" for at in range(variables)]
    return table(**columns, **dict(zip(names, values, strict=True))), names


def alarm_rows():
    random, total, files = np.random.default_rng(2), 0, 0
    for units, rows, runs in ((4, (15, 15), 600), (200, (2, 10), 600), (100_000, (2, 10), 3)):
        for shape in SHAPES:
            found = 0
            for run in range(runs):
                design = ORDERS[run % 3], shape, run % 2, 1 + 2 * (run % 4 > 1)
                text, names = healthy_file(random, units, rows, *design)
                found += bool(doubts(text, variables=names))
            total, files = total + found, files + runs
            yield sized(units, rows), shape, f"{found} of {runs}"
    for count, size in ((3, 15), (30, 20)):
        tables = ([table(value=x) for x in random.normal(size=(count, size))] for _ in range(300))
        found = sum(bool(doubts(*texts)) for texts in tables)
        total, files = total + found, files + 300
        yield f"{count} files of {size} rows", "normal", f"{found} of 300"
    yield "all", "", f"{total} of {files:,}"


def alarms():
    print_table(None, ("labels", "values", "doubted"), alarm_rows())


def found_share(units, rows, shape, share, has_arms, runs, order):
    random, found = np.random.default_rng(3), 0
    for _ in range(runs):
        user, z = unit_rows(random, units, rows, order, share)
        values = SHAPES[shape](z)
        texts = [table(**{"arm": user % 2} if has_arms else {}, user=user, value=values)]
        if order == "files":
            texts = [table(value=values[user == at]) for at in range(units)]
        found += any("--unit" in doubt for doubt in doubts(*texts))
    return f"{found} of {runs}"


def power():
    cases = [
        (3, (15, 15), "normal", 0.5, False, 200),
        (3, (15, 15), "normal", 0.9, False, 200),
        (5, (15, 15), "normal", 0.5, False, 200),
        (5, (15, 15), "normal", 0.9, False, 200),
        (40, (5, 25), "normal", 0.2, True, 100),
        (200, (5, 5), "0/1, half ones", 0.3, False, 100),
        (1000, (2, 10), "lognormal(2)", 0.1, True, 50),
        (100_000, (2, 10), "normal", 0.05, True, 4),
        (100_000, (2, 10), "0/1, 2% ones", 0.3, True, 4),
    ]
    rows = (
        (
            sized(*case[:2]) + ", two arms" * case[4],
            *case[2:4],
            *(found_share(*case, order) for order in ORDERS),
            found_share(*case, "files") if case[0] <= 5 else "",
        )
        for case in cases
    )
    print_table(None, ("units", "values", "units' share of variance", *ORDERS, "files"), rows)


if __name__ == "__main__":
    for study in (pooled, codes, alarms, power):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
