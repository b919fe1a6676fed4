"""All that `dcmstream_services` may use of the library, besides its public names.

The modules are split by what they cost to import, so that each command starts quickly.
"""
