"""The plumbing that every resource shares. It knows none of them."""
