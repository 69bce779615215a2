"""One module per subcommand: flags in, text out. The work is done in the packages below."""
