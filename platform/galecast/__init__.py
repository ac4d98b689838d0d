"""Wind-power forecasts for every farm, region and the nation."""
