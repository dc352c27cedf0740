"""Checks each incoming message, and answers reports with receipts."""
