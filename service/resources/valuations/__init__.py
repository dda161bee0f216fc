"""What a book is worth, and how that responds to the market."""
