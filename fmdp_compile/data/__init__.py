"""Logs and tables → steps."""
