"""A node's position, and what a GPS says of its clock."""
