"""Sources of reports and sinks for budgets. Each outside client stays inside its adapter."""
