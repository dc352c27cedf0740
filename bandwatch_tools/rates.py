"""How a rate is written for people."""


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g}%"
