"""Which values a method sees, and which of its pixels are counted."""
