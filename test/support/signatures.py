"""Signatures as the manual spells them."""

import inspect


def arguments(function):
    """Its signature without annotations."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))
