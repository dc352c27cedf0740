"""A whole simulated network on this machine."""
