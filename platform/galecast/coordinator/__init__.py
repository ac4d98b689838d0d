"""Plans runs, publishes versions and assembles forecasts."""
