"""What differs between systems. These run everywhere, and in `.ci/platforms`."""
