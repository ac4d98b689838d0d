"""Autoregressions that switch with the forecast weather, after Gilleran (2018)."""
