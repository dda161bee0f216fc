"""What all routes share: field types, errors, paging and request bodies."""
