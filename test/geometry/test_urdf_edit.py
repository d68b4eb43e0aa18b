from calib_ros.geometry.urdf_edit import with_origins
from support import pose


def test_only_origins_change_in_the_text():
    urdf = """\n<?xml version="1.0"?><robot name="é"><!-- <joint name="a"> -->\r
<joint name='a' note="x>y" type="fixed">
      <origin rpy="0 0 1" ></origin></joint><joint name="b"><parent link="l"/></joint>
      <transmission><joint name="b"><origin/></joint></transmission></robot>"""
    new = '<origin xyz="1 0 0" rpy="0 0 0"'
    expected = urdf.replace('<origin rpy="0 0 1" ', new).replace(
        '"b"><parent', f'"b">{new}/><parent'
    )
    assert with_origins(urdf, dict.fromkeys("ab", pose(positions=[1, 0, 0]))) == expected
