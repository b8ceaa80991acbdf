"""Independent, costly observations: fixed-width procedures for a location or a regression."""
