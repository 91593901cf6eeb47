"""Turns a caller's loose arguments, in their own shapes, into a flat and strict request."""
