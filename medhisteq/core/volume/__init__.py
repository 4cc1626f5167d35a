"""What a volume is: its layout, its geometry and its stream of slices."""
