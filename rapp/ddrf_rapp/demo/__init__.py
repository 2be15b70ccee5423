"""`ddrf demo`: a simulated site under the real service, with a broker of its own."""
