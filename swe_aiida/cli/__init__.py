"""The `swe` command. Each subcommand has a module, and imports what it needs when it runs."""
