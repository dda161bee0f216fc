"""What has happened, as a list to follow and as webhooks."""
