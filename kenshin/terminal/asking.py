"""Asking before something is published."""

import sys

import typer

from rating.errors import KenshinError


def is_attended() -> bool:
    """Whether a person sees the output and can answer. A pipe at either end means a script."""
    return sys.stdin.isatty() and sys.stdout.isatty()


def confirmed(question: str) -> bool:
    sys.stdout.flush()
    if not sys.stdin.isatty():
        raise KenshinError("Nothing was published: there is no terminal to ask on, so add --yes to go ahead.")
    return typer.confirm(question, err=True)
