"""The web pages. They hold no data, and read the public API from the browser."""
