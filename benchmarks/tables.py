"""The Markdown tables that the studies print."""


def print_table(headers, rows):
    """Print each row as soon as it is known, since a row may take minutes."""
    print(f"\n| {' | '.join(map(str, headers))} |\n{'|---' * len(headers)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
