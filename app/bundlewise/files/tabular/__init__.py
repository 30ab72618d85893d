"""Reads tables from text files and workbooks."""
