limen_subdirectories()

add_executable(ims-agw main.cpp heap_warmer.cpp restart_state.cpp settings.cpp)
target_link_libraries(ims-agw PRIVATE
  limen_agw_iq limen_agw_pipeline limen_agw_stream limen_wiping_heap)
