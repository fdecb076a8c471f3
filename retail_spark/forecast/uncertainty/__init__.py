"""How far outcomes stray from forecasts."""
