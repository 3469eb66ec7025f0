"""What a plot and a page show, read back."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

NAMES = ["=1+1", "O'Brien", "<b>", "a/b", "$x$", r"$\nope$", "_x", "1-5", "Zürich", "東京", "[red]"]


def series(ax):
    """Each labelled line's heights."""
    named = (line for line in ax.lines if not line.get_label().startswith("_child"))
    return {line.get_label(): np.asarray(line.get_ydata()) for line in named}


def intervals(ax):
    """The lower and the upper ends of the first set of vertical lines."""
    return np.array(ax.collections[0].get_segments())[:, :, 1].T


def bars(ax):
    return [bar.get_height() for bar in ax.figure.axes[1].patches]


def ticks(ax):
    return [tick.get_text() for tick in ax.get_xticklabels()]


def svg_texts(content):
    texts = ElementTree.fromstring(content).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()) for text in texts]


class Html(HTMLParser):
    """`tags` with their attributes, all `text`, and the `rows` of all tables."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows, self._in_cell = [], "", [], False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, first):
        """The last row that begins so."""
        return [row for row in self.rows if row[0] == first][-1]

    @property
    def sections(self):
        return [attrs["id"] for tag, attrs in self.tags if tag == "section"]

    @property
    def drawn_texts(self):
        sources = (attrs["src"].split(",")[1] for tag, attrs in self.tags if tag == "img")
        return [text for source in sources for text in svg_texts(base64.b64decode(source))]
