"""A user's names and text inside SQL."""


def quoted(text: str, mark: str = '"') -> str:
    """An identifier or, with the mark ', a string.

    >>> print(quoted("O'Brien", "'"))
    'O''Brien'
    """
    return mark + text.replace(mark, 2 * mark) + mark
