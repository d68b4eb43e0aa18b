"""Which of a table's columns make a pose, and whose it is, told from their names."""

import re
from dataclasses import dataclass
from itertools import takewhile

from calib_ros.files.table import Table
from calib_ros.geometry.units import UNITS

POSE_HEADER = ("x", "y", "z", "qx", "qy", "qz", "qw")
STAMP_COLUMNS = ("t", "time", "stamp", "timestamp")
COUNT_COLUMNS = ("index", "idx", "id", "i", "n", "no", "nr", "sample", "frame", "pose", "view", "")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_POSITION = _words(
    "p t pos position translation trans tran transl tvec xyz loc location origin point centre center"
)
_ROTATION = _words(
    "r q ori orient orientation rot rotation rotate quat quaternion rvec rotvec rmat euler eul "
    "rpy ang angle theta attitude xyzw wxyz rodrigues abc wpr"
)
_NEUTRAL = _words(
    "pose transform transformation matrix mat data field value list vec vector m axis"
)
_NO_POSE = _words(
    "joint j q a velocity vel speed twist force torque wrench acceleration covariance cov sigma "
    "std error err distortion dist intrinsic corner pixel config conf"
)
_UNIT_WORDS = _words("mm cm deg degree degrees rad radian radians")
_ROLES = {
    "sensor": _words(
        "sensor camera cam target marker tag board tracking tracker eye object obj aruco charuco "
        "apriltag chessboard checkerboard chess pattern grid vision tvec rvec cmo"
    ),
    "robot": _words(
        "robot flange tcp ee eef effector endeffector end gripper hand tool arm wrist base link "
        "fk fme"
    ),
    "nominal": _words("nominal commanded command target ideal desired planned"),
    "reached": _words("reached actual measured real"),
}
# The letters of an orientation, each in the order in which its notations list them.
ANGLES = (
    "roll pitch yaw",
    "w p r",
    "a b c",
    "o a t",
    "u v w",
    "alpha beta gamma",
    "phi theta psi",
)
_GLUED_ROLE = re.compile(r"^(robot|sensor|nominal|reached)(?=.)")
_GLUED_AXIS = re.compile(f"^({'|'.join(_POSITION | _ROTATION)})([xyzw])$")
_VISP = {"c po": "cmo", "c mo": "cmo", "f pe": "fme", "f me": "fme"}


@dataclass(frozen=True)
class Group:
    """Columns that make a ``position``, a ``rotation``, or a whole ``pose``.

    ``owner`` holds the words of their names that say whose they are, and ``words`` all of them.
    ``letters`` name the entries, in the order of ``columns``; numbered entries have none.
    """

    kind: str
    columns: tuple[int, ...]
    owner: tuple[str, ...]
    words: tuple[str, ...]
    letters: str = ""


@dataclass(frozen=True)
class PoseColumns:
    """One stack of poses: a whole ``pose``, or a position with any ways to give its rotation."""

    name: str
    main: Group
    rotations: tuple[Group, ...] = ()

    @property
    def words(self) -> tuple[str, ...]:
        return self.main.words


def words_of(name: str) -> tuple[str, ...]:
    """``sensorQuat_X``, ``Sensor quat x`` and ``sensor.quatx`` all give sensor, quat, x."""
    pieces = re.findall(r"[A-Z]{2,}(?![a-z]{2})[a-z]?|[A-Z]?[a-z]+|[A-Z]|\d+|[^\W\d_]+", name)
    text = " ".join(pieces).casefold()
    for visp, word in _VISP.items():
        text = re.sub(rf"\b{visp}\b", word, text)
    words = [part for piece in text.split() for part in _GLUED_ROLE.sub(r"\1 ", piece).split()]
    known = _POSITION | _ROTATION | _NEUTRAL | _NO_POSE | _ROLES["sensor"] | _ROLES["robot"]
    singular = [word[:-1] if word[-1] == "s" and word[:-1] in known else word for word in words]
    return tuple(
        part
        for word in singular
        for part in (word if word in known else _GLUED_AXIS.sub(r"\1 \2", word)).split()
    )


def role_of(words: str | tuple[str, ...], roles: tuple[str, ...] = ("sensor", "robot")) -> str:
    """Whose the words say that a pose is. The first role that fits counts, after its own name."""
    given = set(words_of(words) if isinstance(words, str) else words)
    named = [role for role in roles if role in given]
    fitting = named or [role for role in roles if given & _ROLES[role]]
    if "robot" in roles and not named and given & {"tcp", "flange", "ee", "gripper", "effector"}:
        return "robot" if given & _ROLES["sensor"] <= {"target", "tvec", "rvec"} else "sensor"
    return fitting[0] if fitting else ""


def stated_unit(words: tuple[str, ...], base: str) -> float | None:
    """The size of a unit in the middle of a name, as in ``position_mm[0]``."""
    units = (UNITS[word] for word in words if word in _UNIT_WORDS)
    return next((size for kind, size in units if kind == base), None)


def pose_columns(table: Table) -> list[PoseColumns]:
    """Every stack of poses or positions that the names show."""
    groups = find_groups(table)
    positions = [group for group in groups if group.kind == "position"]
    attached: dict[Group, list[Group]] = {position: [] for position in positions}
    strays = []
    for rotation in (group for group in groups if group.kind == "rotation"):
        owners = [position for position in positions if position.owner == rotation.owner]
        if owners:
            attached[min(owners, key=lambda owner: _gap(owner, rotation))].append(rotation)
        else:
            strays.append(rotation)
    for rotation in strays:
        role = role_of(rotation.owner)
        free = [
            position
            for position in positions
            if not attached[position] and role_of(position.owner) in (role, "")
        ]
        if free:
            attached[min(free, key=lambda owner: _gap(owner, rotation))].append(rotation)
    mains = [group for group in groups if group.kind != "rotation"]
    names = [_name(table, group, attached.get(group, [])) for group in mains]
    return [
        PoseColumns(
            name if names.count(name) == 1 else table.names[group.columns[0]],
            group,
            tuple(attached.get(group, ())),
        )
        for name, group in zip(names, mains, strict=True)
    ]


def _gap(position: Group, rotation: Group) -> tuple[bool, float]:
    """An rvec goes with a tvec. Otherwise a rotation mostly follows its position."""
    is_odd = ("tvec" in position.words) != ("rvec" in rotation.words)
    return is_odd, abs(min(rotation.columns) - max(position.columns) - 1)


def _name(table: Table, main: Group, rotations: list[Group]) -> str:
    columns = [column for group in (main, *rotations) for column in group.columns]
    letters = zip(*(table.names[column] for column in columns), strict=False)
    shared = "".join(alike[0] for alike in takewhile(lambda each: len(set(each)) == 1, letters))
    whole_words = re.sub(r"[^\W_]*$", "", shared) if main.letters or rotations else shared
    return re.sub(r"[\W_]+$", "", whole_words) or "_".join(main.owner) or table.names[columns[0]]


def find_groups(table: Table) -> list[Group]:
    """In the order of their columns."""
    free = {k: words_of(name) for k, name in enumerate(table.names)}
    groups = []
    for letters in ("x y z w", *ANGLES, "x y z"):
        for group in _lettered(free, letters):
            groups.append(group)
            for column in group.columns:
                del free[column]
    groups += _numbered(table, free)
    return sorted((group for group in groups if group.kind), key=lambda group: group.columns)


def _lettered(free: dict[int, tuple[str, ...]], letters: str) -> list[Group]:
    """Names that are the same but for one word, which runs through the letters."""
    by_words: dict[tuple[str, ...], int] = {}
    for column, words in free.items():
        by_words.setdefault(words, column)
    groups, wanted, taken = [], letters.split(), set[int]()
    for words in by_words:
        for place in (k for k, word in enumerate(words) if word == wanted[0]):
            before, after = words[:place], words[place + 1 :]
            found = [by_words.get((*before, letter, *after)) for letter in wanted]
            columns = tuple(column for column in found if column is not None)
            rest = before + after
            is_turn = bool(_ROTATION & set(rest))
            if len(columns) < len(wanted) or taken & set(columns):
                continue
            if letters == "x y z w" and not is_turn:
                continue
            kind = "position" if letters == "x y z" and not is_turn else "rotation"
            is_short_quaternion = letters == "x y z" and bool(
                {"q", "quat", "quaternion"} & set(rest)
            )
            if is_short_quaternion or set(rest) & (_NO_POSE - {"q"}):
                kind = ""
            groups.append(Group(kind, columns, _owner(rest), rest, letters))
            taken |= set(columns)
    return groups


def _numbered(table: Table, free: dict[int, tuple[str, ...]]) -> list[Group]:
    """Names that are the same but for numbers at their end, such as r11 to r33."""
    stems: dict[tuple[str, ...], list[tuple[list[int], int]]] = {}
    for column, words in free.items():
        count = 0
        most = 1 if table.names[column].endswith("]") and table.names[column].count("[") == 1 else 2
        while count < min(most, len(words)) and words[-1 - count].isdecimal():
            count += 1
        if count:
            numbers = [int(word[:9]) for word in words[-count:]]
            stems.setdefault(words[:-count], []).append((numbers, column))
    return [
        Group(
            _kind(stem, len(entries)),
            tuple(column for _, column in sorted(entries)),
            _owner(stem),
            stem,
        )
        for stem, entries in stems.items()
    ]


def _kind(words: tuple[str, ...], size: int) -> str:
    """Of numbered entries, or nothing if they are no part of a pose."""
    given = set(words)
    if size in (12, 16):
        return "" if given & (_NO_POSE - {"a", "q", "j"}) else "pose"
    if given & (_NO_POSE - {"q"}) or ("q" in given and size != 4):
        return ""
    if size in (6, 7):
        return "" if given & {"angle", "theta"} and not given & _POSITION else "pose"
    if size in (3, 4, 9) and given & _ROTATION:
        return "rotation"
    return "position" if size == 3 and (given & _POSITION or role_of(words)) else ""


def _owner(words: tuple[str, ...]) -> tuple[str, ...]:
    unowned = _POSITION | _ROTATION | _NEUTRAL | _UNIT_WORDS
    return tuple(word for word in words if word not in unowned)
