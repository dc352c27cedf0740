"""Phrases of pydantic and Click, which no message to a user may hold."""

import re

RAW = re.compile(
    r"should (be|have|match)|unable to parse|value error|field required|extra inputs|invalid "
    r"(value|json)|not a valid|not in the range|is not one of|pydantic|validation error|traceback",
    re.IGNORECASE,
)
