"""Time series of load and generation, their splits, and forecasts of them."""
