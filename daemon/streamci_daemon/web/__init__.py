"""The page, the JSON API, the way in for observations, the probes and the metrics."""
