"""Numbers as scripts print them: in brackets, after labels, under headings."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from calib_ros.errors import CalibrationError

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
_POSE_SIZES = (6, 7, 9, 12, 13, 14, 16, 32)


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
    return bool(_BRACKETED.search(re.sub(r'"[^"]*"', "", _SCALAR.sub(r"\1", text[:20_000]))))


def parse_printed(text: str, source: str, *, counts_samples: bool = True) -> dict[str, Printed]:
    """The numbers by their labels. Where a number in a label ``counts_samples``, it is left out."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("−", "-")
    text = _UNIT.sub(" ", _WRAPPING.sub(" ", _SCALAR.sub(r"\1", text)))
    text = _COLUMN.sub(lambda column: f"[{re.sub(r'[][]', ' ', column[0])}]", text)
    found: dict[str, Printed] = {}
    for run in _runs(text, _label if counts_samples else " ".join):
        printed = found.setdefault(run.label, Printed())
        for row in run.rows():
            printed.rows.append(row)
            printed.lines.append(run.line)
    for printed in found.values():
        _check_widths(printed, source)
    return found


def _runs(text: str, named: Callable[[list[str]], str]) -> Iterator[_Run]:
    """A label holds until the next one. One that no numbers follow heads the labels after it,
    up to one that stood without a heading before.
    """
    heading, label, words = "", "", list[str]()
    line, is_used, is_open, is_fresh = 1, True, False, False
    run: _Run | None = None
    unheaded, used_line = set[str](), 0
    for match in _TOKEN.finditer(text + "\n"):
        token = match[0]
        is_count = bool(words) and token.isdecimal() and _ends_line(match)
        if match["number"] and not is_count:
            if words:
                heading, is_fresh = (heading, is_fresh) if is_used else (label, True)
                label, is_used, words = named(words), False, []
            if run is None:
                if not heading:
                    unheaded.add(label)
                elif label in unheaded and not is_fresh:  # The next sample has begun.
                    heading = ""
                is_fresh = False
                run = _Run(".".join(filter(None, [heading, label])), line)
            (run.groups[-1] if is_open and run.groups else run.bare).append(token)
            if is_open and not run.groups:
                run.groups.append([run.bare.pop()])
            is_used, used_line = True, line
        elif token in "[({":
            is_open = True
            if run:
                run.groups.append([])
        elif token in "])}":
            is_open = False
        else:
            wraps = token == "\n" and is_open and run is not None and any(run.groups[-1:])
            if run and not wraps:
                yield run
                run = None
            if token == "\n" and used_line == line:  # A remark after the numbers labels nothing.
                words = []
            line += token == "\n"
            if token not in "\n:=":
                words.append(token)
            elif words and not wraps:
                heading, is_fresh = (heading, is_fresh) if is_used else (label, True)
                label, is_used, words = named(words), False, []
    if run:
        yield run


def _ends_line(match: re.Match[str]) -> bool:
    """Whether nothing but decoration follows, as in "--- Pose 3 ---"."""
    rest = match.string[match.end() : match.end() + 80].partition("\n")[0]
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
    cycles = (size for size in (1, 2, 3, 4, 5) if widths == widths[:size] * (len(widths) // size))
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
