"""Photographs and masks."""
