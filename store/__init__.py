"""The only code that knows about files, DuckDB and versions."""
