"""Among a file's stacks of poses, picks the robot's, the sensor's, or whichever is wanted."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.columns import POSE_HEADER, role_of, words_of
from calib_ros.files.disk import UnreadableError
from calib_ros.files.forms import Form
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.table import Table, key
from calib_ros.geometry.notations import NOTATIONS

_ROUNDING = 0.002  # Of the largest coordinate, as when metres are printed to three decimals.


def choose(
    stacks: list[RawPoses], forms: Mapping[str, Form], tables: Sequence[Table]
) -> dict[str, RawPoses]:
    """A stack for each role: by its key, by its name, or as the only one left. Else it asks."""
    roles = ("sensor", "robot") if set(forms) <= {"", "robot", "sensor"} else tuple(forms)
    chosen = {role: _by_key(stacks, form) for role, form in forms.items() if form.key}
    owners = {id(stack): _role(stack, stacks, roles) for stack in stacks}

    def free(role: str) -> list[RawPoses]:
        taken = [id(stack) for stack in chosen.values()]
        return [stack for stack in stacks if owners[id(stack)] == role and id(stack) not in taken]

    for role in forms:
        if role not in chosen and (best := _plain_choice(free(role), role, forms[role])):
            chosen[role] = best
    missing = [role for role in forms if role not in chosen]
    if len(missing) == 1 and not free(missing[0]):
        is_lone = len(forms) == len(stacks) == 1 and key(stacks[0].name) not in roles
        rest = stacks if is_lone or not missing[0] else free("")
        if best := _plain_choice(rest, "", forms[missing[0]]):
            chosen[missing.pop()] = best
    if missing:
        raise _unsettled(
            stacks, {role: forms[role] for role in missing}, chosen, tables, len(forms)
        )
    return {role: chosen[role] for role in forms}


def _role(stack: RawPoses, stacks: list[RawPoses], roles: tuple[str, ...]) -> str:
    """Words that all stacks share, as in ``hand_eye.a`` and ``hand_eye.b``, say nothing."""
    words = stack.words or words_of(stack.name)
    shared = (
        set(words).intersection(*(other.words for other in stacks)) if len(stacks) > 1 else set()
    )
    return role_of(tuple(word for word in words if word not in shared), roles)


def _plain_choice(stacks: list[RawPoses], role: str, form: Form) -> RawPoses | None:
    """The one that bears the role's own name, or the only whole poses. Of the same poses in
    several forms, the one in the given notation, or else the least doubtful.
    """
    named = [stack for stack in stacks if key(stack.name) in (role, "x")]
    stacks = named or [stack for stack in stacks if stack.size] or stacks
    if len(stacks) > 1 and all(_are_in_one_place(stack, stacks[0]) for stack in stacks):
        wanted = form.given.size if form.given else None
        return max(stacks, key=lambda stack: (stack.size == wanted, stack.size))
    return stacks[0] if len(stacks) == 1 else None


def _are_in_one_place(first: RawPoses, second: RawPoses) -> bool:
    """Whether the positions are the same but for their unit and their rounding."""
    if len(first) != len(second) or any(first.blank + second.blank):
        return False
    here, there = (raw.numbers[:, raw.parts(NOTATIONS["matrix"])[0]] for raw in (first, second))
    sizes = [max(float(abs(positions).max()), 1e-12) for positions in (here, there)]
    return bool(np.allclose(here / sizes[0], there / sizes[1], rtol=0, atol=_ROUNDING))


def _by_key(stacks: list[RawPoses], form: Form) -> RawPoses:
    for stack in stacks:
        if key(stack.name) == key(form.key or ""):
            return stack
    raise CalibrationError(
        f"the key {form.key!r} names no stack of poses; there are: {_listed(stacks) or 'none'}"
    )


def _listed(stacks: list[RawPoses]) -> str:
    kinds = {0: "positions", 3: "poses of 6 numbers", 4: "poses of 7 numbers", 9: "matrices"}
    return listing([f"'{stack.name}' ({len(stack)} {kinds[stack.size]})" for stack in stacks])


def _unsettled(
    stacks: list[RawPoses],
    missing: Mapping[str, Form],
    chosen: Mapping[str, RawPoses],
    tables: Sequence[Table],
    wanted: int,
) -> CalibrationError:
    if not tables:
        return UnreadableError("no poses are found in the file")
    rest = [stack for stack in stacks if not any(stack is other for other in chosen.values())]
    source, role = tables[0].source, next(iter(missing))
    if len(rest) >= len(missing) and len(stacks) > 1:
        flags = " ".join(
            f"{form.key_flag or form.flag + 'key'} {shlex.quote(stack.name)}"
            for form, stack in zip(missing.values(), rest, strict=False)
        )
        whose = listing([f"the {role}'s" if role else "wanted" for role in missing])
        return CalibrationError(
            f"{source} holds {_listed(stacks)}, and their names do not show which are {whose}. "
            f"Say so, as in: {flags}"
        )
    table = max(tables, key=len)
    if table.places or not table.names:
        paths = dict.fromkeys(name.rpartition("[")[0] or name for name in table.names)
        has = _listed(stacks) or f"only {listing(list(paths))}"
        poses = f"{role} poses" if role else "poses"
        return UnreadableError(f"{source} holds no {poses}; it has {has}")
    prefix = f"{role}_" if wanted > 1 else ""
    lacking = next((name for name in POSE_HEADER if not table.has(prefix + name)), "x")
    return UnreadableError(f"{table.source} has no column '{prefix}{lacking}'; {table.heading}")
