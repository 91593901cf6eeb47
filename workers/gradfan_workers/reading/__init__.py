"""Reads numbers as programs print them. What cannot be read raises `Unreadable`, which quotes the text."""
