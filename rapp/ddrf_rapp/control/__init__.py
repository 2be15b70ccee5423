"""One site's control loop. It has no thread, socket or clock: reports and a time go in, and budgets come out."""
