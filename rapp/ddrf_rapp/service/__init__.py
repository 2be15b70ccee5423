"""The long-running service: a thread for each site, the store, and HTTP."""
