<robot name="puma560">
  <link name="puma_base"/>
  <link name="puma_link1"/>
  <link name="puma_link2"/>
  <link name="puma_link3"/>
  <link name="puma_link4"/>
  <link name="puma_link5"/>
  <link name="puma_link6"/>
  <link name="tool0"/>
  <joint name="puma_joint1" type="revolute"><parent link="puma_base"/><child link="puma_link1"/><origin xyz="0 0 0" rpy="0 0 1.570796326795"/><axis xyz="0 0 1"/><limit lower="-2.7925" upper="2.7925" effort="100" velocity="3"/></joint>
  <joint name="puma_joint2" type="revolute"><parent link="puma_link1"/><child link="puma_link2"/><origin xyz="0 0 0" rpy="-1.570796326795 0 0"/><axis xyz="0 0 1"/><limit lower="-3.9270" upper="0.7854" effort="100" velocity="3"/></joint>
  <joint name="puma_joint3" type="revolute"><parent link="puma_link2"/><child link="puma_link3"/><origin xyz="0.4318 0 0.14909" rpy="0 0 1.570796326795"/><axis xyz="0 0 1"/><limit lower="-2.3562" upper="2.3562" effort="100" velocity="3"/></joint>
  <joint name="puma_joint4" type="revolute"><parent link="puma_link3"/><child link="puma_link4"/><origin xyz="-0.02032 0 0" rpy="1.570796326795 0 0"/><axis xyz="0 0 1"/><limit lower="-2.9671" upper="2.9671" effort="100" velocity="3"/></joint>
  <joint name="puma_joint5" type="revolute"><parent link="puma_link4"/><child link="puma_link5"/><origin xyz="0 0 0.43307" rpy="-1.570796326795 0 0"/><axis xyz="0 0 1"/><limit lower="-1.7453" upper="1.7453" effort="100" velocity="3"/></joint>
  <joint name="puma_joint6" type="revolute"><parent link="puma_link5"/><child link="puma_link6"/><origin xyz="0 0 0" rpy="1.570796326795 0 0"/><axis xyz="0 0 1"/><limit lower="-4.6426" upper="4.6426" effort="100" velocity="3"/></joint>
  <joint name="tool0_joint" type="fixed"><parent link="puma_link6"/><child link="tool0"/><origin xyz="0 0 0.05625" rpy="0 0 0"/></joint>
</robot>
