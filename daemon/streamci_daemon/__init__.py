"""The daemon: consumes the queues, checkpoints, and answers queries."""
