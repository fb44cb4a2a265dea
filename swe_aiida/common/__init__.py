"""What every layer needs, and holds no physics: errors, files, tables, keys and the machine."""
