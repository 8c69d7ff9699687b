"""The programs that make the manual's generated pages, its figures and its site. They are not installed."""
