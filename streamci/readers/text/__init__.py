"""Text: its layout is guessed once from the first lines, and all lines are parsed by it."""
