"""Health checks, request logs and metrics."""
