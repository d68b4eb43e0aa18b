"""A whole robot's URDF, with the corrected geometry and every calibrated mount in it."""

from collections.abc import Collection, Mapping
from xml.etree import ElementTree

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side, words
from calib_ros.files.exports.mounts import Export, Mount
from calib_ros.files.notes import log
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Joint
from calib_ros.geometry.frame_tree import lineage, route
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain, read_links
from calib_ros.geometry.urdf_edit import fixed_joint, with_lines, with_origins

_SAME = 2e-6  # In metres and radians: what rounding to six decimals leaves.
# A mount is drawn better than this. Beyond it, two frames of the same name are likely not the same.
_FAR_SHIFT, _FAR_TURN = 0.1, np.radians(20.0)


def whole_robot(export: Export) -> str:
    """The URDF ``into``, or else the result's own. Only origins change, and new links are added."""
    urdf = export.into or robot_side.urdf_in_force(export.result)
    if not urdf:
        raise CalibrationError("this result holds no URDF: give the robot's with --into")
    parents, given = read_links(urdf)[0], _names(urdf, "link")
    urdf, placed = _with_geometry(urdf, export), list[str]()
    # A link is placed before those that hang on it.
    parents |= {mount.child: mount.parent for mount in export.mounts if mount.child not in parents}
    for mount in sorted(export.mounts, key=lambda item: len(lineage(parents, item.child))):
        links = _names(urdf, "link")
        if mount.parent not in links:
            raise CalibrationError(
                f"'{mount.child}' hangs on '{mount.parent}', which is no link of the URDF. Say which "
                f"it is with --rename {mount.parent}=LINK; the links are "
                f"{words.listing(links, 40) or 'none'}"
            )
        urdf = _moved(urdf, mount, placed) if mount.child in links else _added(urdf, mount)
        placed.append(mount.child)
    if added := [f"'{m.child}' to '{m.parent}'" for m in export.mounts if m.child not in given]:
        log.info(
            f"added {words.listing(added)}. No driver or detector may give a new link a parent too: "
            "see --attach and --only"
        )
    for mount in export.mounts:
        if se3.distance(_fixed_pose(urdf, mount.parent, mount.child), mount.pose)[0] > _SAME:
            raise CalibrationError(
                f"the URDF's joints cannot hold '{mount.child}' together with the other frames: "
                "choose among them with --only"
            )
    return urdf


def _names(urdf: str, tag: str) -> list[str]:
    return [item.get("name", "") for item in ElementTree.fromstring(urdf.lstrip()).findall(tag)]


def _joint_to(urdf: str, parents: Mapping[str, str], child: str) -> Joint:
    return read_chain(urdf, parents[child], child).joints[0]


def _fixed_pose(urdf: str, parent: str, child: str) -> Array:
    chain = read_chain(urdf, parent, child)
    if chain.names:
        raise CalibrationError(
            f"'{child}' was calibrated as fixed to '{parent}', but in the URDF "
            f"{words.listing(chain.names)} move(s) between them: give it another name with --rename"
        )
    return chain.pose(np.empty(0))


def _with_geometry(urdf: str, export: Export) -> str:
    """With the corrected origins, which hold only on the arm that they were fitted to."""
    result = robot_side.without_tf_prefix(export.result)
    corrects, given = robot_side.corrects_the_arm(result), result.samples.get("urdf")
    if corrects and not given:
        raise CalibrationError(
            "these frames hold only with the corrected DH table, which no URDF has: calibrate with "
            "--urdf"
        )
    if not given:
        return urdf
    models = (urdf, given, robot_side.urdf_in_force(result))
    theirs, parents = read_links(urdf)[0], read_links(given)[0]
    holders = {item.parent for item in robot_side.from_robot(result).values()}
    holders &= {*parents, *parents.values()}
    arm = {
        child
        for holder in holders
        for way in route(
            parents, robot_side.base_frame(result) or lineage(parents, holder)[-1], holder
        )
        for child in way
    }
    if corrects and not arm:
        raise CalibrationError(
            "these frames hang on no link of the corrected arm, so its geometry cannot go with "
            "them: solve again with the URDF's links as base_frame and flange_frame"
        )
    origins, other = {}, []
    for child in (child for child in parents if child in arm):
        if theirs.get(child) != parents[child]:
            other.append(child)
            continue
        found, nominal, corrected = (_joint_to(model, parents, child) for model in models)
        if not (_alike(found, nominal) or _alike(found, corrected)):
            other.append(child)
        elif not np.array_equal(nominal.origin, corrected.origin):
            origins[found.name] = corrected.origin
    if other:
        problem = (
            f"the URDF is not the arm that was calibrated: it lacks {words.listing(other)}, or has "
            "them elsewhere. Solve again with this URDF"
        )
        if corrects:
            raise CalibrationError(problem)
        log.warning(problem)
    if origins:
        log.info(f"corrected the origins of {words.listing(list(origins))}")
    return with_origins(urdf, origins)


def _alike(first: Joint, second: Joint) -> bool:
    same_axis = first.kind == "fixed" or np.allclose(first.axis, second.axis, rtol=0, atol=_SAME)
    same_origin = np.allclose(first.origin, second.origin, rtol=0, atol=_SAME)
    return first.kind == second.kind and same_axis and same_origin


def _added(urdf: str, mount: Mount) -> str:
    name, taken = f"{mount.child}_joint", _names(urdf, "joint")
    while name in taken:
        name += "_2"
    return with_lines(urdf, fixed_joint(name, mount.parent, mount.child, mount.pose))


def _moved(urdf: str, mount: Mount, placed: Collection[str]) -> str:
    """With the one joint changed that puts the link where it was found."""
    parents, nominal = read_links(urdf)[0], _fixed_pose(urdf, mount.parent, mount.child)
    pose = mount.pose if mount.oriented else se3.pose(nominal[:3, :3], mount.pose[:3, 3])
    up, down = route(parents, mount.parent, mount.child)
    if down:
        link = _housing(down, parents, placed) if mount.oriented else mount.child
        near, far, T_near_far = mount.parent, mount.child, pose
    else:  # The link is above the robot, as a world is. So the robot moves in it.
        link, near, far, T_near_far = up[-1], mount.child, mount.parent, se3.inverse(pose)
    origin = _fixed_pose(urdf, parents[link], near) @ T_near_far @ _fixed_pose(urdf, far, link)
    joint = _joint_to(urdf, parents, link)
    shift, turn = map(float, se3.distance(pose, nominal))
    told = (
        f"moved '{mount.child}' by {words.mm(shift)} and {words.degrees(turn)} against "
        f"'{mount.parent}', at the joint '{joint.name}'"
    )
    if shift > _FAR_SHIFT or turn > _FAR_TURN:
        log.warning(
            f"{told}. That is far: check that both names mean the frames that were measured"
        )
    else:
        log.info(told)
    return with_origins(urdf, {joint.name: origin})


def _housing(down: list[str], parents: Mapping[str, str], placed: Collection[str]) -> str:
    """The link to move for the last of ``down``: itself, or for an optical frame its camera's link.

    A camera moves as a whole, with its other lenses. A gripper on the same bracket does not move.
    """
    frame = down[-1]
    holding = {link for other in placed for link in lineage(parents, other)}
    for link in reversed(down[:-1] if "optical" in frame else []):
        stem = link.removesuffix("link")
        if stem != link and (frame.startswith(stem) or "camera" in stem) and link not in holding:
            return link
    return frame
