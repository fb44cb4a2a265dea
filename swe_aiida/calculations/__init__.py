"""Calculation jobs with their parsers, and the calcfunctions between them."""
