"""Benchmarks. Each module is a section that prints Markdown."""
