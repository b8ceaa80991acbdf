"""What every kind is built on: the accumulator, its input, and its stored state."""
