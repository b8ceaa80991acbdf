"""The first lines of a text to a frozen description of it."""
