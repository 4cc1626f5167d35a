"""The public functions. Import them from `medhisteq` itself."""
