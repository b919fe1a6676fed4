"""Recordings, LSL, tables, the run store and the subscriber."""
