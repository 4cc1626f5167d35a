"""From equalized volumes to derived files, with every attribute kept or made true."""
