"""The `bandwatch` command, one module per subcommand."""
