"""Price series: uploads, corrections and reading back."""
