"""Benchmarks, fault drills and traffic scenarios. All of them run against this machine only, and end by themselves."""
