from .wording import csv_text

__all__ = ["csv_text"]
