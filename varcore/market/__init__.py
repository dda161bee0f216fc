"""Market data: series, calendars and currencies."""
