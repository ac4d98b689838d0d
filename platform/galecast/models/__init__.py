"""Forecasting methods behind one interface."""
