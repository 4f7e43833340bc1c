"""Which cells are folded as imports, in JupyterLab and on the site."""

import ast
from typing import Any


def only_imports(cell: Any) -> bool:
    """Whether a cell has nothing but imports, a module's docstring and `__all__`."""
    if cell.cell_type != "code":
        return False
    return all(
        isinstance(node, ast.Import | ast.ImportFrom)
        or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        or ast.unparse(node).startswith("__all__")
        for node in ast.parse(cell.source).body
    )
