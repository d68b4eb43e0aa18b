# Shortens the build against the wheels, whose only client is rclpy.
function(calib_ros_python_only)
  file(CONFIGURE OUTPUT empty.cpp CONTENT "")
  get_property(targets DIRECTORY PROPERTY BUILDSYSTEM_TARGETS)
  foreach(target ${targets})
    if(target MATCHES "__rosidl_typesupport_(cpp|fastrtps_cpp|introspection_cpp)$")
      # These serve C++ nodes. They are generated, and stay empty libraries.
      get_target_property(sources ${target} SOURCES)
      set_source_files_properties(${sources} PROPERTIES HEADER_FILE_ONLY ON)
      target_sources(${target} PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/empty.cpp")
    elseif(target MATCHES "^calib_ros__rosidl_typesupport_fastrtps_c$")
      # Each of its files reads the same heavy headers.
      target_precompile_headers(${target} PRIVATE <algorithm> <array> <functional> <memory> <string> <vector> <fastcdr/Cdr.h>)
    endif()
  endforeach()
endfunction()
cmake_language(DEFER CALL calib_ros_python_only)
