"""A result, or a robot at some joint values, as layers of shapes in the robot's base."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side, words
from calib_ros.estimation.result import Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.report import shapes
from calib_ros.report.evidence import Evidence, gather, is_placed
from calib_ros.report.scales import round_step, spread_rows
from calib_ros.report.shapes import Shape
from calib_ros.solvers.mistakes.rows import left
from calib_ros.vision.targets import parse_target

_MOST_SAMPLES, _MOST_OUTLINED, _MOST_LABELS, _MOST_CLOUD_POINTS = 400, 60, 20, 3000
_GLYPH = 0.08  # A frame's axes, as a share of the cell's size.


def robot_shapes(urdf: str, values: Mapping[str, float], base: str, flange: str) -> list[Shape]:
    """The arm from the link ``base`` to ``flange``, at joint values by name."""
    chain = read_chain(urdf, base, flange)
    return shapes.arm(chain, chain.values(values))


def result_layers(result: Result) -> dict[str, list[Shape]]:
    """Those that the result has of ``arm``, ``frames``, ``samples``, ``targets`` and the like."""
    return Scene(result, gather(result)).layers()


class Scene:
    """The cell as it stood at the sample nearest to the middle of all."""

    def __init__(self, result: Result, evidence: Evidence) -> None:
        self.result, self.evidence = result, evidence
        self.flange = robot_side.flange_frame(result)
        self.placing = evidence.placing(result)
        self.base = self.placing.base
        self.mounts = {
            item.child: (item, not result.transforms[role].unknown)
            for role, item in robot_side.from_robot(result).items()
            if is_placed(result, role)
        }
        self.sensors, self.boards = (self._named(side) for side in ("sensor", "target"))
        self.places = self._places()
        middle = np.median(self.places, axis=0) if len(self.places) else np.zeros(3)
        self.row = int(se3.norm(self.places - middle).argmin()) if len(self.places) else 0
        # Without an arm to show, a base far from the samples would only make them small.
        self.shows_base = bool(self.base and (len(evidence.flanges) or evidence.joints))
        extent = np.r_[self.places, [middle, np.zeros(3) if self.shows_base else middle]]
        self.size = _GLYPH * (float(se3.norm(np.ptp(extent, axis=0))) or 1.0)

    def layers(self) -> dict[str, list[Shape]]:
        layers = {}
        for draw in (self.arm, self.frames, self.samples, self.features, self.cloud, self.targets):
            with suppress(CalibrationError):
                if drawn := draw():
                    layers[draw.__name__] = drawn
        return {**layers, "floor": shapes.floor(layers)} if layers else {}

    def seen_places(self) -> Array:
        """Where the middle of each target was during the samples, (m, 3), or else the cloud's core."""
        rows, places = spread_rows(len(self.places), _MOST_SAMPLES), [np.empty((0, 3))]
        for name in sorted(self.boards) if len(rows) else ():
            poses, points = self.pose(name, rows), self._board(name)
            if poses is not None:
                middle = np.zeros(3) if points is None else points.mean(axis=0)
                places.append(se3.move(poses, middle).reshape(-1, 3))
        return np.concatenate(places) if len(places) > 1 else self._core_of_the_cloud()

    def _core_of_the_cloud(self) -> Array:
        """The half of its points that is nearer to its middle."""
        with suppress(CalibrationError):
            if len(points := self._cloud_points()):
                distances = se3.norm(points - np.median(points, axis=0))
                return points[distances <= np.median(distances)]
        return np.empty((0, 3))

    def _cloud_points(self) -> Array:
        points = checks.as_rows(self.result.details.get("cloud", []), "cloud", (3,))
        return points[spread_rows(len(points), _MOST_CLOUD_POINTS)]

    def fixed_sensors(self) -> Array:
        """Where the sensors are, (k, 3), unless one of them moves."""
        rows = np.arange(min(len(self.places), 1))
        poses = [self.pose(name, rows) for name in sorted(self.sensors)]
        fixed = [pose[:3, 3] for pose in poses if pose is not None and pose.ndim == 2]
        return np.reshape(fixed if len(fixed) == len(poses) else [], (-1, 3))

    def _named(self, side: str) -> set[str]:
        """The frames that are sensors, or those that are targets."""
        if self.result.kind == "cell":
            return set(self.result.samples.get(f"{side}s", ()))
        return {str(self.result.settings.get(f"{side}_frame"))} & set(self.mounts)

    def _places(self) -> Array:
        """Where each sample was taken."""
        for name in ("features", "nominal"):
            with suppress(CalibrationError, KeyError):
                return checks.as_frames(self.result.samples[name], name)[:, :3, 3]
        if len(self.evidence.flanges) or self.result.kind != "cell":
            return self.evidence.flanges[:, :3, 3]
        # Without a flange, each sample is where the last frame that moves was.
        for name in reversed(self.mounts):
            with suppress(CalibrationError):
                if (poses := self.placing.pose(self.mounts[name][0].parent)).ndim == 3:
                    return poses[:, :3, 3]
        return np.zeros((len(self.result.residuals.m), 3))

    def pose(self, frame: str, rows: Array | int) -> Array | None:
        """The frame in the base at these samples, if the result tells."""
        with suppress(CalibrationError):
            placing = self.placing.at(rows)
            steps = [step.calibrated for step in placing.way(frame) if step.calibrated]
            if not any(
                set(step.unknown) & set("xyz") and step.child not in self.mounts for step in steps
            ):
                return placing.pose(frame)
        return None

    def arm(self) -> list[Shape]:
        """The chain to the flange, and to any other link that carries a frame."""
        if not self.evidence.joints or len(self.places) == 0:
            return []
        by_joints = replace(self.placing, flanges={}).at(self.row)
        chains = {(self.base, self.flange): self.evidence.chain} if self.evidence.chain else {}
        for name in self.mounts if self.result.kind == "cell" else ():
            with suppress(CalibrationError):
                ways = [step.chain for step in by_joints.way(name) if step.chain]
                chains |= {(chain.base, chain.tip): chain for chain in ways if chain.names}
        values = {name: float(value) for name, value in by_joints.joints.items()}
        drawn: dict[frozenset[str], list[Shape]] = {}
        for chain in sorted(chains.values(), key=lambda chain: -len(chain.joints)):
            links = frozenset(joint.child for joint in chain.joints if joint.kind != "fixed")
            if not any(links <= other for other in drawn):
                foot = by_joints.pose(chain.base) if self.result.kind == "cell" else np.eye(4)
                drawn[links] = shapes.moved(foot, shapes.arm(chain, chain.values(values)))
        return [shape for each in drawn.values() for shape in each]

    def frames(self) -> list[Shape]:
        if len(self.places) == 0:
            return []
        drawn = shapes.frame(np.eye(4), self.base, self.size) if self.shows_base else []
        flange = self.pose(self.flange, self.row) if self.flange else None
        if flange is not None and self.evidence.chain is None:
            drawn += shapes.frame(flange, self.flange, 0.6 * self.size)
        for name, (mount, oriented) in self.mounts.items():
            pose, holder = self.pose(name, self.row), self.pose(mount.parent, self.row)
            if pose is None or holder is None:
                continue
            if mount.parent != self.base:
                drawn.append(Shape("line", np.array([holder[:3, 3], pose[:3, 3]]), shapes.DARK, 3))
            if not oriented:
                drawn += shapes.dots(pose[None, :3, 3], shapes.DARK, 4) + shapes.label(
                    pose[:3, 3], name
                )
                continue
            drawn += shapes.frame(pose, name, self.size)
            if name in self.sensors:
                drawn += shapes.sensor(pose, depth=self.size)
            if name in self.boards:
                drawn += shapes.target(pose, points=self._board(name))
        return drawn

    def _board(self, name: str) -> Array | None:
        boards = self.result.settings.get("boards") or {"*": self.result.settings.get("target")}
        spec = boards.get(name, boards.get("*"))
        return parse_target(spec).points if spec else None

    def samples(self) -> list[Shape]:
        """A dot for each: at the tool, or at the flange if the tool stays in one place."""
        rows, errors = spread_rows(len(self.places), _MOST_SAMPLES), self.result.residuals
        places, outlines = self.places[rows], []
        tool = self.result.transforms["tool"].child if "tool" in self.result.transforms else ""
        tools = self.pose(tool, rows) if tool and len(rows) else None
        if tools is not None and tools.ndim == 3 and self.result.kind != "cell":
            outlines = self._outlines(tool, tools, places) if len(rows) <= _MOST_OUTLINED else []
            places = places if self.result.kind == "tcp" else tools[:, :3, 3]
        elif len(self.evidence.flanges) and len(rows) <= _MOST_OUTLINED:
            for pose in self.evidence.flanges:
                outlines += shapes.frame(pose, length=0.45 * self.size, width=1.2)
        radius = 3.0 if len(rows) <= _MOST_OUTLINED else 1.6
        colours = [shapes.ORANGE if row in errors.set_aside else shapes.BLUE for row in rows]
        sizes = [f": {words.mm(size)}" if np.isfinite(size) else "" for size in errors.m.tolist()]
        texts = [f"sample {row}{sizes[row] if row < len(sizes) else ''}" for row in rows]
        return outlines + shapes.dots(places, colours, radius, texts) + self._deviations(rows)

    def _outlines(self, tool: str, poses: Array, flanges: Array) -> list[Shape]:
        """Which way the tool pointed in each sample."""
        if tool in self.sensors:
            drawn = [
                shape for pose in poses for shape in shapes.sensor(pose, depth=0.35 * self.size)
            ]
        elif tool in self.boards and self.mounts[tool][1]:
            drawn = [shapes.target(pose, points=self._board(tool))[1] for pose in poses]
        else:
            pairs = np.stack([flanges, poses[:, :3, 3]], axis=1)
            drawn = [Shape("line", pair) for pair in pairs]
        return shapes.ghost(drawn, shapes.BLUE)

    def _deviations(self, rows: Array) -> list[Shape]:
        """For a part or a compensation: where each feature was found, magnified."""
        samples = self.result.samples
        if self.result.kind == "part":
            axes = checks.as_frames(samples.get("features", []), "features")[:, :3, :3]
            deviations = checks.as_rows(samples.get("deviations", []), "deviations", (3,))
            checks.same_length(features=axes, deviations=deviations)
            steps = se3.apply(axes, deviations)
        elif "reached" in samples:
            reached = checks.as_frames(samples["reached"], "reached")[:, :3, 3]
            checks.same_length(nominal=self.places, reached=reached)
            steps = reached - self.places
        else:
            return []
        longest = float(se3.norm(steps).max(initial=0.0))
        if longest == 0:
            return []
        factor = max(round_step(self.size / longest, 1), 1.0)
        ends = np.stack([self.places, self.places + factor * steps], axis=1)[rows]
        named = shapes.label(ends[se3.norm(steps[rows]).argmax(), 1], f"deviation × {factor:g}")
        return [Shape("line", pair, shapes.BLUE, 1.5) for pair in ends] + named

    def features(self) -> list[Shape]:
        """The planes and the sockets that an arm touched."""
        details = self.result.details
        labels = np.array(self.result.samples.get("labels", ()), ndmin=1)
        if self.result.kind != "kinematics" or "tips" not in details:
            return []
        tips, drawn = checks.as_rows(details["tips"], "tips", (3,)), []
        labels = labels[left(self.result.settings.get("fixes", ()), len(labels))]
        checks.same_length(tips=tips, labels=labels)
        for name in (*details.get("planes", ()), *details.get("points", ())):
            own = tips[labels == name]
            if len(own) == 0:
                continue
            middle = own.mean(axis=0)
            drawn += shapes.label(middle, name)
            if "planes" in details and len(own) >= 3:
                axes = np.linalg.svd(own - middle, full_matrices=False)[2].T
                drawn += shapes.target(se3.pose(axes, middle), points=(own - middle) @ axes)[:2]
        return drawn

    def cloud(self) -> list[Shape]:
        return shapes.dots(self._cloud_points(), shapes.GREY, 1.2)

    def targets(self) -> list[Shape]:
        if self.result.targets is None:
            return []
        places = self.result.targets.poses[:, :3, 3]
        labels = self.result.details.get("target_labels")
        rows = spread_rows(len(places), _MOST_SAMPLES)
        names = [(labels and labels[row]) or f"target {row}" for row in rows]
        drawn = shapes.dots(places[rows], shapes.GREEN, 4, names)
        if len(rows) <= _MOST_LABELS:
            drawn += [shapes.label(places[row], names[row])[0] for row in rows]
        return drawn
