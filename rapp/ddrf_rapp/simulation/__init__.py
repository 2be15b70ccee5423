"""The production controller in a closed loop with a simulated site."""
