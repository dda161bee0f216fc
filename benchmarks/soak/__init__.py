"""Every kind of write, retried under idempotency keys while processes are killed."""
