"""Switched AR and ARX models: a thin layer over `swreg.fit`."""
