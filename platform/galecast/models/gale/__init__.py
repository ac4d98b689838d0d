"""The default model: power curves, a Lasso over neighbours and weather, gains by level."""
