"""Says what is wrong with a JSON body, in place of the parser's own words."""

import re

import msgspec

_KINDS = {
    "array": "a list",
    "bool": "true or false",
    "float": "a number",
    "int": "a whole number",
    "object": "an object",
    "str": "text",
}
_SENTENCES = {
    r"Expected `array` of length <= (\d+)": "may have at most {} items",
    r"Expected `array` of length >= (\d+)": "needs at least {} items",
    r"Expected `str` of length <= (\d+)": "may have at most {} characters",
    r"Expected `str` of length >= (\d+)": "needs at least {} characters",
    r"Expected `\w+` <= (\S+)": "may be at most {}",
    r"Expected `\w+` >= (\S+)": "must be at least {}",
    r"Object contains unknown field `(.*)`": "has the key {}, which is not known",
    r"Object missing required field `(.*)`": "needs the key {}",
    r"Invalid (?:enum )?value (.*)": "cannot be {}",
    r"(?:Number|Integer value) out of range": "is too large a number",
}


def plain_json_error(error: msgspec.DecodeError | UnicodeDecodeError) -> str:
    if not isinstance(error, msgspec.ValidationError):
        place = re.search(r"\(byte (\d+)\)", str(error))
        return "the body is not valid JSON" + (f", at byte {place[1]}" if place else "")
    message, _, path = str(error).partition(" - at `")
    subject = path.rstrip("`").removeprefix("$").removeprefix(".") or "the body"
    for pattern, sentence in _SENTENCES.items():
        if found := re.fullmatch(pattern, message, re.DOTALL):
            return f"{subject} {sentence.format(*found.groups())}"
    if found := re.fullmatch(r"Expected `(.*)`, got `(.*)`", message):
        return f"{subject} must be {_kinds(found[1])}, not {_kinds(found[2])}"
    if message.startswith(("Expected", "Invalid")):
        return f"{subject} is not in the form that is needed"
    return f"{subject}: {message}" if path else message  # Our own checks word their errors.


def _kinds(names: str) -> str:
    return " or ".join(_KINDS.get(name, name) for name in names.split(" | "))
