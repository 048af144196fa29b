"""Designs and sensitivity indices. Nothing here knows of models."""
