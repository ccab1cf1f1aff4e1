"""The live view: a page, what it is shown, and the server between them."""
