"""The taught poses in a robot's program."""

import re
from dataclasses import dataclass

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.notes import log
from calib_ros.files.table import Row, Table

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_COMPUTED = re.compile(r"\b(pose_trans|pose_add|offs|reltool|trans|add_pose)\s*\(", re.IGNORECASE)
_DEFINED = re.compile(r"(\w+)\s*(?:\[[\d,]*\])?\s*:?=\s*$")
_LONGEST_STATEMENT, _LONGEST_DECLARATION = 400, 100  # Characters.
_FIRST_POSE_WITHIN = 200_000


def _list(count: int) -> str:
    return ",".join([_NUMBER] * count)


@dataclass(frozen=True)
class Language:
    """Patterns for the ``opening`` of any pose, a taught ``pose`` with its numbers, a ``comment``,
    a ``move``, and a line whose pose is a tool's or a ``frame``'s. Only the text in ``section``
    counts, if there is one.
    """

    notation: str
    opening: str
    pose: str
    comment: str
    move: str = "(?!)"
    frame: str = "(?!)"
    section: str = ""


_LANGUAGES = (
    Language(
        "ur",
        opening=r"\bp\[",
        pose=rf"\bp\[{_list(6)}\]",
        comment="#",
        move=r"\bmove[jlpc]\s*\(",
        frame=r"\bset_\w+\s*\(",
    ),
    Language(
        "kuka",
        opening=r"\b(?:E6)?POS\b.*=|\{\s*X\b",
        pose=r"\{\s*(?:\w+:\s*)?" + r",\s*".join(axis + _NUMBER for axis in "XYZABC"),
        comment=";",
        move=r"^\s*S?(?:PTP|LIN|CIRC)\b",
        frame=r"\bFRAME\b|\$TOOL|\$BASE|TOOL_DATA|BASE_DATA",
    ),
    Language(
        "abb",
        opening=r"\brobtarget\b.*:=\s*\[\s*\[\s*[-+.\d]",
        pose=rf"\[\s*\[{_list(3)}\]\s*,\s*\[{_list(4)}\]\s*,\s*\[",
        comment="!",
        move=r"\bMove[JLC]\b",
        frame=r"\b(?:tooldata|wobjdata|loaddata)\b",
    ),
    Language(
        "fanuc",
        opening=r"\bX\s*=",
        pose=r",\s*".join(rf"\b{axis}\s*={_NUMBER}(?:mm|deg)" for axis in "XYZWPR"),
        comment="!",
    ),
    Language(
        "doosan",
        opening=r"\bposx\s*\(",
        pose=rf"\bposx\s*\(\s*\[?{_list(6)}",
        comment="#",
        move=r"\ba?move(?:l|jx|c)\s*\(",
        frame=r"\bset_\w+",
    ),
    Language(
        "mecademic",
        opening=r"\bMove[JLP]",
        pose=rf"\bMove(?:Pose|Lin)\s*\({_list(6)}\)",
        comment="//",
    ),
    Language(
        "mitsubishi",
        opening=r"\bP\w*\s*=\s*\(",
        pose=rf"\({_list(6)}[^()\n]*\)\s*\(\s*\d+\s*,\s*\d+\s*\)",
        comment="'",
        move=r"\bMv[sr]\b|\bMov\b",
    ),
    Language(
        "yaskawa",
        opening=r"^[CP]\d+=",
        pose=rf"^[CP]\d+={_list(6)}",
        comment="'",
        section=r"^///RECTAN.*?(?=^///PULSE|\Z)",
    ),
    Language(
        "kawasaki",
        opening=r"^[^.\s]",
        pose=r"^\S+" + r"[ \t]+([-+]?\d*\.?\d+)" * 6,
        comment=";",
        section=r"^\.TRANS\b.*?(?=^\.END|\Z)",
    ),
)


def parse_program(text: str, source: str) -> Table | None:
    """The poses in the order of the moves, or else as they are declared. None if it is no program."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for language in _LANGUAGES:
        pattern = re.compile(language.pose, re.IGNORECASE | re.MULTILINE)
        if pattern.search(text[:_FIRST_POSE_WITHIN]):
            code = _code(text, language)
            if rows := _taught(code, pattern, language, source):
                return Table(source, [], [], rows, notation=language.notation)
    return None


def _code(text: str, language: Language) -> str:
    """Without comments and other sections, and with every line where it was."""
    if language.section:
        kept, end = [], 0
        for match in re.finditer(language.section, text, re.MULTILINE | re.DOTALL):
            kept += ["\n" * text.count("\n", end, match.start()), match[0]]
            end = match.end()
        text = "".join(kept)
    return re.sub(f"{re.escape(language.comment)}.*", "", text)


def _taught(code: str, pattern: re.Pattern[str], language: Language, source: str) -> list[Row]:
    lines = code.split("\n")
    is_move, is_frame = (
        re.compile(item, re.IGNORECASE) for item in (language.move, language.frame)
    )
    declared: list[Row] = []
    named: dict[str, list[Row]] = {}
    inline: dict[int, list[Row]] = {}
    line, counted = 1, 0
    for match in pattern.finditer(code):
        line, counted = line + code.count("\n", counted, match.start()), match.start()
        statement, row = lines[line - 1][:_LONGEST_STATEMENT], (line, list(match.groups()))
        if is_frame.search(statement):
            continue
        if _COMPUTED.search(statement):
            raise _computed(source, line)
        declared.append(row)
        if is_move.search(statement):
            inline.setdefault(line, []).append(row)
        elif name := _DEFINED.search(code, match.start() - _LONGEST_DECLARATION, match.start()):
            named.setdefault(name[1].casefold(), []).append(row)

    moved, unknown = list[Row](), []
    for line, statement in enumerate(lines, 1):
        if is_move.search(statement):
            if _COMPUTED.search(statement):
                raise _computed(source, line)
            words = re.findall(r"\w+", statement.casefold())
            by_name = [_in_force(named[word], line) for word in words if word in named]
            moved += inline.get(line, by_name)
            if line not in inline and not by_name:
                unknown.append(line)
    read, opens = {line for line, _ in declared}, re.compile(language.opening, re.IGNORECASE)
    untaught = {
        line
        for line, statement in enumerate(lines, 1)
        if line not in read
        and opens.search(statement[:_LONGEST_STATEMENT])
        and not is_frame.search(statement)
    }
    if declared and (passed := sorted(untaught.union(unknown if moved else ()))):
        log.warning(f"{source}: left out, as no whole taught pose: line {listing(passed)}")
    if not moved:
        return declared
    if unused := sorted(read - {line for line, _ in moved}):
        log.warning(f"{source}: left out, as a pose that no move goes to: line {listing(unused)}")
    return moved


def _in_force(definitions: list[Row], line: int) -> Row:
    """The last one before the line, or else the first: some languages declare poses at the end."""
    return next((row for row in reversed(definitions) if row[0] < line), definitions[0])


def _computed(source: str, line: int) -> CalibrationError:
    return CalibrationError(
        f"{source}, line {line}: this pose is computed as the program runs, and only taught poses "
        "can be read. Record where the robot went"
    )
