"""Delivers reports to a fusion host, and keeps them until it has confirmed them."""
