"""Whole-unit budgets for the eNBs of one site."""
