"""A mistake, and how a finding tells of it. Only the user ever applies a fix."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib_ros.estimation.result import Finding


@dataclass(frozen=True)
class Mistake:
    """The finding's ``code``, the ``cause`` as a clause, and the ``fixes`` that mend it, in order."""

    code: str
    cause: str
    fixes: tuple[str, ...]

    def __add__(self, other: "Mistake") -> "Mistake":
        """Both at once, under the first one's code."""
        cause = ", and ".join(filter(None, (self.cause, other.cause)))
        return Mistake(self.code or other.code, cause, self.fixes + other.fixes)

    def finding(self, effect: str, remedy: str = "", remark: str = "") -> Finding:
        """``effect`` is what the fixes do to the error."""
        message = (
            f"{capitalised(self.cause)}: read rightly, {effect}. "
            f"Solve again with {remedy or advice(self.fixes)}. {remark}"
        )
        return Finding(self.code, message.strip(), blocking=True)


NO_MISTAKE = Mistake("", "", ())


def capitalised(clause: str) -> str:
    return clause[:1].upper() + clause[1:]


def advice(fixes: Sequence[str]) -> str:
    """How to apply fixes from the command line, and from Python or a service."""
    flags = " ".join(f"--fix {fix}" for fix in fixes)
    return f"{flags} (fixes=[{', '.join(map(repr, fixes))}])"


def needless(fix: str, effect: str) -> Finding:
    """For a fix that was given, and that is itself the mistake."""
    message = f"The fix '{fix}' does not suit these samples: without it, {effect}. Leave it out."
    codes = {"invert": "direction", "scale": "scale", "drop": "pairing", "order": "pairing"}
    code = "quaternion-order" if fix.endswith(("-wxyz", "-xyzw")) else "notation"
    return Finding(codes.get(fix.partition("-")[0], code), message, blocking=True)
