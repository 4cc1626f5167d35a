"""What each release did, which every later one must do too.

These tests use the documented interface only. Each folder in `pins/` comes from its release, by
`record.py`. If a test fails, mend the product: never record the pins from other code.

Every case that finds the body in a radiograph, or in a single image of unknown modality, has
"radiograph auto" in its name.
"""
