"""One run: started, resumed or replayed."""
