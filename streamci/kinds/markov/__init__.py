"""Controlled Markov chains: policy values from logged transitions, by a model-based bootstrap."""
