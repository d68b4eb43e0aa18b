"""Numbers as scripts print them: in brackets, after labels, under headings."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import OPENING

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan\b)"
_LONE_NUMBER = rf"(?<![\w.+-]){_NUMBER}(?![\w.]|\s*[:=]|-\d)"
_TOKEN = re.compile(rf"(?P<number>{_LONE_NUMBER})|[\[\](){{}}\n:=]|[^\s\[\](){{}}:=,;|]+")
# What Python and NumPy print around numbers, a date, a time of day, a comment, and an index.
_WRAPPING = re.compile(
    r"\b(?:np\.|numpy\.)?(?:array|matrix|tensor|list)(?=\()|,?\s*dtype=[\w.]+|\bp(?=\[)|['\"]"
    r"|\b\d{4}-\d\d-\d\d[T ]?|(?<![\d.])\d\d?:\d\d:\d\d(?:[.,]\d+)?|(?:#|//).*"
    r"|(?<=\w)[\[({][:, ]*\d+[\])}](?= *[:=])"
)
_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:float|int)\d*\(([^()]*)\)")
_COLUMN = re.compile(rf"\[(?:\s*\[\s*{_NUMBER}\s*\]\s*,?){{2,}}\s*\]")
_UNIT = re.compile(r"(?<=[\d.])[ \t]*(mm|m|deg|rad|°)(?![\w:=])")
_BRACKETED = re.compile(rf"[\[({{]\s*(?:{_NUMBER}[\s,;]+){{2}}{_NUMBER}|\[\s*\[\s*{_NUMBER}")
_POSE_SIZES = (6, 7, 9, 12, 13, 14, 16, 32)  # The numbers in a sample of one pose, or of two.
_MOST_LINES_OF_A_SAMPLE = 5
_LONGEST_DECORATION = 80


@dataclass
class Printed:
    """The rows of numbers under one label, and the line of each."""

    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


@dataclass
class _Run:
    """The numbers that follow one label on one line, by their innermost brackets."""

    label: str
    line: int
    bare: list[str] = field(default_factory=list)
    groups: list[list[str]] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        groups = [group for group in self.groups if group]
        # A whole number beside a list counts the samples.
        bare = [cell for cell in self.bare if not (groups and cell.isdecimal())]
        joined = bare + [cell for group in groups for cell in group]
        is_many = len({len(group) for group in groups}) == 1 and len(joined) not in _POSE_SIZES
        return groups if is_many and not bare else [joined]


def has_brackets(text: str) -> bool:
    """Whether the text prints lists of numbers, other than in the quoted cells of a table."""

    def unquoted(cell: re.Match[str]) -> str:
        """A spreadsheet cuts a list at its commas, and may quote each piece."""
        is_one_entry = not re.search(r"\d[\s,;]+[-+.\d]", cell[1])
        return cell[1] if is_one_entry else ""

    plain = re.sub(r'"([^"]*)"', unquoted, _SCALAR.sub(r"\1", text[:OPENING]))
    return bool(_BRACKETED.search(plain))


def parse_printed(text: str, source: str, *, counts_samples: bool = True) -> dict[str, Printed]:
    """The numbers by their labels. Where a number in a label ``counts_samples``, it is left out."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("−", "-")
    text = _UNIT.sub(" ", _WRAPPING.sub(" ", _SCALAR.sub(r"\1", text)))
    text = _COLUMN.sub(lambda column: f"[{re.sub(r'[][]', ' ', column[0])}]", text)
    found: dict[str, Printed] = {}
    for run in _Scanner(_label if counts_samples else " ".join).runs(text):
        printed = found.setdefault(run.label, Printed())
        for row in run.rows():
            printed.rows.append(row)
            printed.lines.append(run.line)
    for printed in found.values():
        _check_widths(printed, source)
    return found


@dataclass
class _Scanner:
    """Cuts a text into runs. A label holds until the next one. One that no numbers follow heads the
    labels after it, up to one that stood without a heading before.
    """

    named: Callable[[list[str]], str]  # Makes a label of its words.
    line: int = 1
    words: list[str] = field(default_factory=list)  # Those of the next label, so far.
    label: str = ""
    label_has_numbers: bool = True
    heading: str = ""
    heading_is_new: bool = False
    unheaded: set[str] = field(default_factory=set)
    run: _Run | None = None
    in_brackets: bool = False
    line_of_last_number: int = 0

    def runs(self, text: str) -> Iterator[_Run]:
        for match in _TOKEN.finditer(text + "\n"):
            token = match[0]
            counts_samples = bool(self.words) and token.isdecimal() and _ends_line(match)
            if match["number"] and not counts_samples:
                self._number(token)
            elif token in "[({":
                self.in_brackets = True
                if self.run:
                    self.run.groups.append([])
            elif token in "])}":
                self.in_brackets = False
            elif token == "\n" and self._list_goes_on():
                self.line += 1
            else:
                if self.run:
                    yield self.run
                    self.run = None
                self._word_or_mark(token)
        if self.run:
            yield self.run

    def _list_goes_on(self) -> bool:
        """Whether an open list has numbers, as when NumPy wraps a long row."""
        return self.in_brackets and self.run is not None and any(self.run.groups[-1:])

    def _number(self, token: str) -> None:
        self._finish_label()
        if self.run is None:
            if not self.heading:
                self.unheaded.add(self.label)
            elif self.label in self.unheaded and not self.heading_is_new:
                self.heading = ""  # The next sample has begun.
            self.heading_is_new = False
            self.run = _Run(".".join(filter(None, [self.heading, self.label])), self.line)
        if not self.in_brackets:
            self.run.bare.append(token)
        elif self.run.groups:
            self.run.groups[-1].append(token)
        else:
            self.run.groups.append([token])
        self.label_has_numbers, self.line_of_last_number = True, self.line

    def _word_or_mark(self, token: str) -> None:
        if token == "\n":
            if self.line_of_last_number == self.line:  # A remark after the numbers labels nothing.
                self.words = []
            self.line += 1
        if token in "\n:=":
            self._finish_label()
        else:
            self.words.append(token)

    def _finish_label(self) -> None:
        if not self.words:
            return
        if not self.label_has_numbers:
            self.heading, self.heading_is_new = self.label, True
        self.label, self.label_has_numbers, self.words = self.named(self.words), False, []


def _ends_line(match: re.Match[str]) -> bool:
    """Whether nothing but decoration follows, as in "--- Pose 3 ---"."""
    rest = match.string[match.end() : match.end() + _LONGEST_DECORATION].partition("\n")[0]
    return not re.search(r"\w", rest)


def _label(words: list[str]) -> str:
    """Without the numbers of samples, but with those in names such as ``q1`` and ``tool2base``."""
    text = " ".join(words)
    if not re.fullmatch(r"[qQ]\d", text):
        text = re.sub(r"\d+(?![\da-zA-Z])|(?<![\da-zA-Z])\d+", "", text)
    return " ".join(re.findall(r"[^\W_]+", text))


def _check_widths(printed: Printed, source: str) -> None:
    widths = [len(row) for row in printed.rows]
    if len(widths) > 1 and widths[0] == 1 < widths[1]:  # The number of poses, above them.
        del printed.rows[0], printed.lines[0], widths[0]
    usual = max(set(widths), key=widths.count)
    sizes = range(1, _MOST_LINES_OF_A_SAMPLE + 1)
    cycles = (size for size in sizes if widths == widths[:size] * (len(widths) // size))
    cycle = next(cycles, 0)
    if cycle > 1 and (len(widths) > cycle or sum(widths) in _POSE_SIZES):
        starts = range(0, len(widths), cycle)  # Such as a position, and a quaternion below it.
        printed.rows = [[x for row in printed.rows[k : k + cycle] for x in row] for k in starts]
        printed.lines = printed.lines[::cycle]
    elif cycle != 1:
        row = next(row for row, width in enumerate(widths) if width != usual)
        raise CalibrationError(
            f"{source}, line {printed.lines[row]}: {widths[row]} numbers, where the lines like it "
            f"have {usual}"
        )
