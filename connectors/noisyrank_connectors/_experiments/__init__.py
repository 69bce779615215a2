"""A/B tests. `assignment` and `log` run beside searches. The rest makes the report."""
