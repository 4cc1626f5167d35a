"""Which pixels are counted: mask files placed on a scan, and the automatic body mask."""
