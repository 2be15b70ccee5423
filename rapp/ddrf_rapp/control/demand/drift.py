"""Hold measured CPU against the model."""

_SMOOTHING = 0.1


def next_drift(drift: float | None, measured: float, expected: float) -> float:
    """Measured minus expected CPU, smoothed. Above the model's margin, budgets are too small."""
    # Bounded, so that one nonsense reading cannot hold an alert up for hours.
    error = min(measured - expected, max(expected, 100.0))
    return error if drift is None else drift + _SMOOTHING * (error - drift)
