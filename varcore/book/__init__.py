"""What a book holds."""
