"""What runs beside one eNB: `ddrf agent`, which keeps its budget in force, and `ddrf profile sweep`."""
