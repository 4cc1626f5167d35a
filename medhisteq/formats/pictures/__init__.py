"""The formats that hold no patient position: PNG, TIFF, JPEG and NumPy."""
