limen_library(limen_agw_io_kernel . PUBLIC limen_agw_io PRIVATE PkgConfig::mnl PkgConfig::xdp)

# The BPF programs go into the library, so that the gateway stays one file.
find_program(LIMEN_BPF_COMPILER NAMES clang-19 clang REQUIRED)
foreach(name af_packet af_xdp)
  set(source ${CMAKE_CURRENT_SOURCE_DIR}/bpf/${name}.c)
  add_custom_command(OUTPUT ${name}.o
    COMMAND ${LIMEN_BPF_COMPILER} -target bpf -O2 -g -Wall -Werror
            -ffile-prefix-map=${PROJECT_SOURCE_DIR}=.
            -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE} -c ${source} -o ${name}.o
    DEPENDS ${source} bpf/media_address.h bpf/media_ports.h bpf/port_share.h bpf/udp_destination.h
    VERBATIM)
  list(APPEND objects ${CMAKE_CURRENT_BINARY_DIR}/${name}.o)
endforeach()
target_sources(limen_agw_io_kernel PRIVATE bpf/embed.S)
set_source_files_properties(bpf/embed.S PROPERTIES
  OBJECT_DEPENDS "${objects}" COMPILE_OPTIONS -Wa,-I${CMAKE_CURRENT_BINARY_DIR})
