"""Gathers the reports of each epoch, and decides it when they are in or overdue."""
