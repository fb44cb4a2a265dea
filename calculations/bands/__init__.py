"""What the bands of a model do to its harmonics (docs/physics/bands.md)."""
