"""Scores, replay windows and significance tests."""
