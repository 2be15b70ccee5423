"""`ddrf agent`: runs beside one eNB, applies its budgets, and acknowledges only what worked."""
