"""PostgreSQL: migrations, named queries and the thin functions that run them."""
