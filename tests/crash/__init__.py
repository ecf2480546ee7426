"""Cutting the daemon short, and judging what it recovers."""
