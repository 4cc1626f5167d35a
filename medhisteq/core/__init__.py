"""Arrays in, arrays out. Nothing here knows a file format or imports a layer above."""
