"""What the adapters that speak HTTP share: one client, and the delivery of budgets to a slow or forgetful peer."""
