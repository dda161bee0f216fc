"""The speed of varserve, measured beside its peers."""
