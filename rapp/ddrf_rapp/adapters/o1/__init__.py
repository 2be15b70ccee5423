"""Budgets as O1 configuration."""
