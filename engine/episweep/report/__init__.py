"""From stored tables to figures and one HTML page."""
