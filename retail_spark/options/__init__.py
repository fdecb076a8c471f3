"""The options of each stage, with their types and defaults.

The config file and the library share these classes. docs/config.md explains every option, and a
test checks that its keys and defaults are the ones here.
"""
