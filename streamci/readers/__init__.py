"""Files and pipes to columns of observations."""
