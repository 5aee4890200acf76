"""From [[step]] tables to the process that plays them."""
