"""Budgets over HTTP: as A1 policies, or as O1 configuration."""
