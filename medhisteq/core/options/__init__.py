"""Every option, declared once, and the parsing of its value."""
