"""Strong pulses on their way through a sample (docs/physics/sample.md)."""
