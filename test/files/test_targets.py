import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import export_result, read_poses
from support import command, solved, write_csv

SPOTS = np.array([[x, y, 0.1] for x in (0.3, 0.4, 0.5) for y in (0, 0.1)])
TURN = 0.01 * np.cross([0, 0, 1], SPOTS)


@pytest.mark.parametrize(
    ("notation", "name", "text"),
    [
        ("kuka", "t.csv", "name,X,Y,Z,A,B,C\nweld 1,400,50,100,30,20,10"),
        ("kuka", "t.csv", "name,x,y,z,rz,ry,rx\nweld 1,400,50,100,30,20,10"),
        ("abb", "t.csv", "name,x,y,z,q1,q2,q3,q4\nweld 1,400,50,100,0.8,0.6,0,0"),
        ("ros", "t.csv", "qw,qx,qy,qz,x [mm],y [mm],z [mm],name\n0.8,0.6,0,0,400,50,100,weld 1"),
        ("ur", "t.csv", "0.4,0.05,0.1,0.3,2.0,0.1"),
        ("ros", "t.csv", "name,x,y,z\nweld 1,0.4,0.05,0.1"),
        ("kuka", "t.src", "LIN {X 400, Y 50, Z 100, A 30, B 20, C 10}"),
        ("fanuc", "t.csv", "400,50,100,30,20,10"),
        ("matrix", "t.csv", "0,-1,0,0.4,1,0,0,0.05,0,0,1,0.1,0,0,0,1"),
    ],
)
def test_corrected_targets_keep_their_labels_and_notation(capsys, tmp_path, notation, name, text):
    header = [f"{axis} [m]" for axis in ("x", "y", "z", "dx", "dy", "dz")]
    features = write_csv(tmp_path / "features.csv", header, np.c_[SPOTS, TURN])
    (tmp_path / name).write_text(text + "\n")
    arguments = ["part", features, "--targets", tmp_path / name, "--robot-notation", notation]
    result = solved(capsys, *arguments)
    exported = export_result(result, "targets")
    (tmp_path / "new.csv").write_text(exported)
    again = read_poses(tmp_path / "new.csv", notation)
    expected = result.targets.poses if again.ndim == 3 else result.targets.poses[:, :3, 3]
    assert_allclose(again, expected, atol=3e-6)
    given = text.splitlines()[0].replace("name", "").strip(",")
    assert (f"label,{given}," in exported and "\nweld 1," in exported) == ("weld" in text)
    printed = command(capsys, *arguments)[1]
    assert ("roll [deg]" if notation == "ros" else exported.split(",")[-2]) in printed
