<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS drops a response if the server has not discovered a new client within 0.1 s, which
     can happen on a busy computer. This gives it 5 s. docs/nodes.md says how to use it. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="service">
    <qos><reliability><max_blocking_time><sec>5</sec></max_blocking_time></reliability></qos>
  </data_writer>
</profiles>
