"""Starts and stops the local PostgreSQL, broker and workers."""
