"""How fast observations are being counted."""

from collections import deque

_WINDOW_SECONDS = 10.0


class RateMeter:
    """The rate over the last ten seconds, or since the last reading where data is rarer."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, int]] = deque()
        self._gaps = deque([0.0] * 3, maxlen=3)

    def measure(self, n: int, now: float, rest: float = 0.0) -> tuple[float, float]:
        """Return the rate, and for how many seconds it may be shown without a new reading.

        That is longer only where the data are rare as a rule, and not after a single pause, or
        where the daemon will ``rest`` for long before its next reading.

        >>> meter = RateMeter()
        >>> [meter.measure(5 * second, second) for second in (0, 60, 120, 180, 240)]
        [(0.0, 0.0), (0.0, 0.0), (5.0, 2.0), (5.0, 2.0), (5.0, 122.0)]
        >>> meter.measure(1205, 241, rest=10)
        (5.0, 12.0)
        """
        readings = self._readings
        # The first rows may have been gathering for long before they came, as in a file's buffer.
        if not n:
            return 0.0, 0.0
        while len(readings) > 1 and now - readings[0][0] > _WINDOW_SECONDS:
            readings.popleft()
        readings.append((now, n))
        since, start = readings[0]
        if now <= since:
            return 0.0, 0.0
        self._gaps.append(now - readings[-2][0])
        return max(0, n - start) / (now - since), 2.0 + max(rest, 2 * min(self._gaps))
