"""The daemon's timings and sizes, in one place."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    report_every: float = 1.0
    """Seconds between reports on the output stream, while data arrives."""
    checkpoint_every: float = 1.0
    """The most seconds that data which has been read goes without a checkpoint."""
    lease_seconds: float = 6.0
    """How long a silent daemon keeps its streams. It renews six times in that span."""


READ_BYTES = 8 << 20
"""The size aimed at for one read of a queue."""
READ_ENTRIES = 8192
"""The most entries in one read."""
UNSAVED_BYTES = 32 << 20
"""Input read that forces a checkpoint, and with it a trim."""
OUTPUT_ENTRIES = 1000
OUTPUT_BYTES = 16 << 20
"""The output stream is capped by whichever of the two comes first."""
REJECTED_ENTRIES = 1000
WORKERS = 64
"""Streams that can be at work at once. Further ones take turns."""
RETRY_SECONDS = 0.2
"""The pause after the server was unavailable."""
