"""The pipeline over many materials: their sources, and campaigns (docs/howto/campaigns.md)."""
