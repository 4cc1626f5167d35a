"""What the first release (commit 6215ffc) did, which every later one must do too.

These tests use the documented interface only. The files in `pins/` come from that release, by
`record.py`. If a test fails, mend the product: never record the pins from other code.
"""
