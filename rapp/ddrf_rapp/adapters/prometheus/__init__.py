"""Reports from the metrics that a Prometheus already has. docs/prometheus.md has the settings."""
