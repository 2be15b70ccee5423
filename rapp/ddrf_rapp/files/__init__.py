"""Sites, problems, day files, settings and secrets, as users write them."""
