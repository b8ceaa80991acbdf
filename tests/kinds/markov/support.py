from studies.markov_trials import fitted


def logged(text, times=1, **options):
    """Feed a chain the comma-separated rows "state action next_state reward", ``times`` over."""
    rows = [row.split() for row in text.split(",")] * times
    columns = map(list, zip(*rows, strict=True))
    return fitted(
        dict(zip(("state", "action", "next_state", "reward"), columns, strict=True)), **options
    )
