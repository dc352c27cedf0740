"""Saves the IQ around a node's emissions."""
