"""The model of one series: mean x volatility x innovations."""
