"""A site at one moment, as the API, the page and the metrics show it."""
