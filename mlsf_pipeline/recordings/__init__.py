"""Readers and writers of drives and bags."""
