"""Signs that an interval cannot be believed, looked for in all variables at once."""
