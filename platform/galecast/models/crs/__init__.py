"""Calibrated regime switching (Ezzat, Jun and Ding) and its benchmarks."""
