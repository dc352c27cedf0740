"""What the host knows of each node, and the faults that only the host can see."""
