"""The one tolerant reader of what people save: text in any encoding, archives, JSON and TOML, and tables.

It serves the project's other packages, and makes no promise to users.
"""
