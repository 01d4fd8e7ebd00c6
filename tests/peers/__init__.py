"""Measures Silverback against VictoriaMetrics and Prometheus. scripts/compare runs it."""


class Failure(Exception):
    """Ends the comparison. Its text is all that the user sees."""
