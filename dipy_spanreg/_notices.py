"""The text of a warning, with the code by which programs know it."""


class Notice(str):
    """One warning: a sentence for people, with a `code` for programs.

    It is a `str`. The wording may change between releases, and the code stays. The
    manual's page on the outputs lists the codes.

    Attributes
    ----------
    code : str
        Such as "motion" or "low_snr".
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        """Give a text its code."""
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
