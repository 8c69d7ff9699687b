"""Every message that the code and the templates ask to have translated, found by Babel's extractor."""

from babel.messages.extract import extract_from_dir

from tests.conftest import ROOT

KEYWORDS = {"tr": None, "translatable": None, "tr_count": (1, 2)}
METHODS = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]


def messages():
    """Map each message, or the singular of a counted one, to all its English forms."""
    found = extract_from_dir(ROOT / "pipeline", METHODS, keywords=KEYWORDS)
    forms = [message if isinstance(message, tuple) else (message,) for _, _, message, *_ in found]
    return {own[0]: own for own in forms}
