"""All that joins passes and backends: compile, count, simulate, verify and submit."""
