"""The Markdown tables that the studies print, each row as soon as it is known."""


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
