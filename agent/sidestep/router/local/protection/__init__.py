"""Probing the links, testing their repairs, and choosing when and how to divert."""
