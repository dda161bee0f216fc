"""Background jobs, on Procrastinate."""
