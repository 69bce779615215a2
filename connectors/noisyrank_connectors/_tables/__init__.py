"""The one reader behind every command that takes a table. docs/files.md has its rules."""
