"""Prints each figure beside its target, and remembers whether any was missed."""

import argparse
import operator
import sys

_COMPARISONS = {">=": operator.ge, "<=": operator.le, "==": operator.eq}
missed = []


def show(name, value, comparison=None, target=None, detail=""):
    verdict = ""
    if comparison:
        met = _COMPARISONS[comparison](value, target)
        verdict = f"{'met' if met else 'MISSED'} ({comparison} {target:.4g})"
        missed.extend([] if met else [name])
    print(f"{name:<58}{value:>9.4g}  {verdict:<20}{detail}", flush=True)


def run_sections(description, sections, add_options=lambda parser: None):
    """Runs the sections named on the command line, or all. The exit status says whether every target was met."""
    parser = argparse.ArgumentParser(description=description)
    by_name = {section.__name__: section for section in sections}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(by_name))
    add_options(parser)
    options = parser.parse_args()
    if unknown := set(options.sections) - by_name.keys():
        parser.error(f"there is no section {unknown.pop()}: use {', '.join(by_name)}")
    for name in options.sections or by_name:
        print(f"\n{by_name[name].__doc__}", flush=True)
        by_name[name](options)
    sys.exit(f"\nMissed: {'; '.join(missed)}" if missed else 0)
