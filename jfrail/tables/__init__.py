"""From bytes to a table whose errors name the file and the line. Nothing here imports JAX."""
