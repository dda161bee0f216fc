"""One folder for each resource of the API. A higher one may use a lower one."""
