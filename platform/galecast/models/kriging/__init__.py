"""Space-time kriging of measured wind, and what `crs` shares with it."""
