"""Next-day VaR and ES, and the record of every answer."""
