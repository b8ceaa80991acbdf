"""Intervals inside river. This is the short name of ``integrations.river``."""

from streamci.integrations.river import Estimate, HalfWidth, High, Low, WithInterval

__all__ = ["Estimate", "HalfWidth", "High", "Low", "WithInterval"]
