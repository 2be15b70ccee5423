"""Budgets as A1 policies."""
