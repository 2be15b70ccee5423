"""The long-running service: the sites and their scheduler, the store, and HTTP."""
