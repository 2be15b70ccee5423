"""The control loop of one site, as plain objects: reports and a time go in, budgets come out."""
