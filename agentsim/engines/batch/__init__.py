"""The batch engine: many trials at once as array operations, through the same algorithm code."""
