"""The optional parts of an installation."""


def how_to_install(extra: str) -> str:
    """Always by a path: the name on PyPI is not this project's."""
    return (
        f"run `pip install '.[{extra}]'` in a checkout, "
        f"or `pip install 'FILE.whl[{extra}]'` with Bandwatch's wheel"
    )
