"""From a statistic to its bounds, its status and the decision."""
