"""The pipeline over many materials: sources of structures, and campaigns (docs/screening.md)."""
