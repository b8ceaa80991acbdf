"""The read-only page, the JSON API, the probes and the metrics."""
