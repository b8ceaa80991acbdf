"""The Markdown tables that the studies print, each row as soon as it is known."""

import sys


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*cells, title=None):
    print(f"\n### {title}\n" if title else "")
    row(*cells)
    print("|---" * len(cells) + "|")


def print_table(title, headers, rows):
    header(*headers, title=title)
    for cells in rows:
        row(*cells)


def run_studies(*studies):
    """Run those that the command line names, or else all."""
    by_name = {study.__name__: study for study in studies}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"there is no study {min(unknown)}; there are {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
