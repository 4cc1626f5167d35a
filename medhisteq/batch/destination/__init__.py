"""Know what a destination holds, and change it without losing anything."""
