"""`pr-numba methods`."""

from argparse import Namespace

from pr_numba.api.registry import find_method, methods
from pr_numba.errors import InputError


def run(_: Namespace) -> bool:
    width = max(map(len, methods())) + 2
    for name in methods():
        try:
            method = find_method(name)
        except InputError as error:
            print(f"{name:{width}}{error}")
            continue
        print(f"{name:{width}}{method.summary}")
        if method.options:
            print(" " * (width + 2) + ", ".join(f"{k}={v!r}" for k, v in method.options.items()))
    return True
