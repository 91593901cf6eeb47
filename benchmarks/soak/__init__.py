"""Kills and interrupts jobs at random, and checks that nothing stored is lost or run again."""
