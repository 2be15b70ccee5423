"""Figures, tables and the self-contained HTML page of `ddrf evaluate` and `ddrf compare`."""
