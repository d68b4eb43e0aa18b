"""One calibration of an arm: its samples with their fixes made, its solution, and second opinions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding, Result, undetermined
from calib_ros.geometry.se3 import Array
from calib_ros.model.arm import UP
from calib_ros.model.joints import up_in
from calib_ros.solvers.kinematics import diagnosis
from calib_ros.solvers.kinematics.constraints import Constraint, Planes, Points, Positions
from calib_ros.solvers.kinematics.fitting import Contacts, System
from calib_ros.solvers.kinematics.mistakes import RoughFit, fixes_for, misread_joints
from calib_ros.solvers.kinematics.outputs import to_dh, to_result, to_urdf
from calib_ros.solvers.kinematics.request import Model, Options, Samples
from calib_ros.solvers.kinematics.solve import Solution, solve
from calib_ros.solvers.mistakes import rows as of_rows

_FEWEST_POSES = 4


@dataclass(frozen=True, eq=False)
class Job:
    """The samples are as they were ``given``, without the fixes."""

    model: Model
    given: Samples
    options: Options

    def result(self) -> Result:
        """With the corrected model if it is usable. It keeps the samples as the fixes leave them."""
        result = self._diagnosed()
        details = dict(result.details)
        if result.usable and self.model.dh is None:
            details["urdf"] = to_urdf(self.model.urdf, self._system, self._solution.x)
        elif result.usable and self.model.dh is not None:
            names = self.given.joint_names
            details["dh"] = to_dh(self.model.dh, names, self._system, self._solution.x)
        samples = self._mended() if self.options.fixes else self.given
        settings = vars(replace(self.options, fixes=[]))
        return replace(
            result, details=details, samples=samples.stored_with(self.model), settings=settings
        )

    def _diagnosed(self) -> Result:
        result = self._solved()
        if not self._too_few and (misread := self._misread_joints(result)):
            return replace(result, findings=tuple(misread))
        if result.usable and self.options.planes and self.options.free == "geometry":
            return replace(result, findings=(*self._doubt_the_planes(result), *result.findings))
        return result

    def _solved(self) -> Result:
        model, options = self.model, self.options
        if self._too_few:
            unknown = {"tool": undetermined(model.flange, options.tool_frame)}
            return Result("kinematics", unknown, tuple(self._too_few))
        frames = model.base, model.flange, options.tool_frame, options.world_frame
        return to_result(self._system, self._solution, frames)

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(of_rows.left(self.options.fixes, len(self.given)))

    @cached_property
    def _samples(self) -> Samples:
        return self.given[self._rows]

    @cached_property
    def _too_few(self) -> list[Finding]:
        advice = "Take 40 contacts on each of three planes, or 30 in each socket."
        return Repeats.of(self._samples.joint_values).too_few(_FEWEST_POSES, advice)

    @cached_property
    def _contacts(self) -> Contacts:
        model, samples, fixes = self.model, self._samples, fixes_for(self.model.links)
        names = samples.joint_names
        if missing := [name for name in fixes.names if name not in names]:
            raise CalibrationError(
                f"there are no values for {', '.join(missing)}; there are for: {', '.join(names)}"
            )
        values = fixes.mended(
            samples.joint_values[:, [names.index(name) for name in fixes.names]],
            [fix for fix in self.options.fixes if not fix.startswith("drop-rows=")],
        )
        return Contacts(
            model.links,
            dict(zip(fixes.names, values.T, strict=True)),
            up_in(model.urdf, model.base) if model.urdf else UP,
            np.array([self.options.known_tip.get(axis, 0.0) for axis in "xyz"]),
            samples.ranges,
        )

    def _mended(self) -> Samples:
        """The joints that are not the arm's stay as they are."""
        samples, mended = self._samples, self._contacts.values
        columns = zip(samples.joint_names, samples.joint_values.T, strict=True)
        values = [mended.get(name, column) for name, column in columns]
        return replace(samples, joint_values=np.transpose(values))

    def _constraint(self) -> Constraint:
        """Without what is known of features whose samples are all dropped."""
        options, labels = self.options, self._samples.labels
        if options.constraint == "planes":
            planes = {name: np.array(row) for name, row in options.planes.items() if name in labels}
            return Planes(labels, planes, options.probe_radius or 0.0)
        if options.constraint == "points":
            return Points(labels, [item for item in options.distances if {*item[:2]} <= {*labels}])
        assert self._samples.positions is not None
        return Positions(self._samples.positions)

    @cached_property
    def _system(self) -> System:
        return System(self._contacts, self._constraint(), self.options.fixed_base)

    @cached_property
    def _solution(self) -> Solution:
        options = self.options
        known_tip = [f"tool.{axis}" for axis in options.known_tip]
        return solve(self._system, options.free, known_tip, options.fixed_base, self._rows)

    def _solved_with(self, options: Options) -> Result:
        return replace(self, options=options)._solved()

    def _misread_joints(self, result: Result) -> list[Finding]:
        options, system = self.options, self._system

        def solve_with(more: Sequence[str]) -> Result:
            return self._solved_with(replace(options, fixes=[*options.fixes, *more]))

        rough = RoughFit(options.constraint, system.constraint.which, self._samples.positions)
        return misread_joints(
            result, self._contacts, rough, system.length, options.fixes, solve_with
        )

    def _doubt_the_planes(self, result: Result) -> list[Finding]:
        """Whether the contacts fit far better with the base set free, or the planes too."""
        loose = replace(self.options, fixed_base=False)
        known = result.residuals.held_out_m
        unknown = self._solved_with(replace(loose, planes={})).residuals.held_out_m
        findings = diagnosis.wrong_planes(known, unknown)
        if findings and self.options.fixed_base:
            placed = self._solved_with(loose).residuals.held_out_m
            if not diagnosis.wrong_planes(placed, unknown):
                return [diagnosis.misplaced_base(known, placed, findings[0].blocking)]
        return findings
