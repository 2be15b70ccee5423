"""Sites, problems, settings and secrets, as users write them."""
