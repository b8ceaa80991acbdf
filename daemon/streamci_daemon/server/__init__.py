"""The server that a daemon runs on: its own, or one that it checks first."""
