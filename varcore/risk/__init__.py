"""From scenarios and a book to losses, VaR and ES."""
