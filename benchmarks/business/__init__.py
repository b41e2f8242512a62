"""Invented systems with known truth, logged as companies log them."""
