"""Two or more variants compared on independent observations, with intervals that may be watched."""
