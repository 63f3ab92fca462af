<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>mr_vmpc</name>
  <version>0.1.0</version>
  <description>Multirate variational tube NMPC for Lagrangian systems</description>
  <maintainer email="maintainers@users.noreply.mrvmpc.example">Mrvmpc maintainers</maintainer>
  <license>Apache-2.0</license>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
