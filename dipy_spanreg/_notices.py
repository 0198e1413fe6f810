"""A warning's text with its code, and the error of a check that stops a scan."""

from collections.abc import Callable, Collection, Iterable

from ._warning_codes import CHECKS, STOPS


class Notice(str):
    """One warning: a sentence for people, with a `code` for programs.

    It is a `str`. The wording may change between releases, and the code stays. The
    manual's page on the checks lists the codes.

    Attributes
    ----------
    code : str
        Such as "motion" or "low_snr".
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        """Create a warning from its code and its text."""
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(text: str) -> str:
    """Return the code of a warning. A plain text, such as a user's own, is "other"."""
    return text.code if isinstance(text, Notice) else "other"


def as_notice(text: str) -> Notice:
    """Return any warning as a `Notice`."""
    return Notice(code_of(text), text)


def with_codes(codes: Iterable[str], texts: Iterable[str]) -> tuple[Notice, ...]:
    """Pair stored warnings with their stored codes."""
    return tuple(Notice(*pair) for pair in zip(codes, texts, strict=True))


class CheckError(ValueError):
    """Some checks found that a result would be wrong, so it was not made."""

    codes: tuple[str, ...] = ()
    picture: Callable[[], bytes] | None = None  # draws the evidence, as PNG

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self.args, {"codes": self.codes}


def known_codes(given: str | Iterable[str]) -> tuple[str, ...]:
    """Return the codes given to --accept. An unknown code is an error."""
    text = given if isinstance(given, str) else " ".join(given)
    codes = set(text.replace(",", " ").split())
    if unknown := codes - CHECKS.keys():
        raise ValueError(
            f"--accept got {min(unknown)!r}, which is not the code of a check. These "
            f"checks can stop a scan: {', '.join(sorted(STOPS))}."
        )
    return tuple(sorted(codes))


def stop_unless_accepted(
    notices: Iterable[Notice],
    accepted: Collection[str],
    picture: Callable[[], bytes] | None = None,
) -> None:
    """Raise one error for all notices whose outcome is to stop."""
    stops = [x for x in notices if x.code in STOPS and x.code not in accepted]
    if not stops:
        return
    codes = tuple(dict.fromkeys(x.code for x in stops))
    error = CheckError(
        f"{' '.join(stops)} If you know that the result is right, overrule this check "
        f"with --accept {' '.join(codes)}"
    )
    error.codes, error.picture = codes, picture
    raise error
