"""Readers and writers of drives, bags and labels."""
