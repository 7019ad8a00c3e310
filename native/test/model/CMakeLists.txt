# The core once more, with os/cpu.h and os.cc from this folder in place of the real ones.
bobbin_sources(sources "core|sync|c_api")
add_library(modelled OBJECT ${sources})
bobbin_unity(modelled core)
target_include_directories(modelled PUBLIC . ../.. ../../include)
target_compile_definitions(modelled PUBLIC BOBBIN_SHARD_CELLS=2)
set_target_properties(modelled PROPERTIES EXPORT_COMPILE_COMMANDS OFF)

add_executable(test-model cells.cc context.cc fibers.cc model.cc os.cc protocols.cc simulation.cc
  stalls.cc)
target_link_libraries(test-model PRIVATE modelled harness)
add_dependencies(tests test-model)
if(BOBBIN_SANITIZE)
  set(briefly BOBBIN_DEPARTURES=1 BOBBIN_SEEDS=100)
  # Taking steps out tests the model, not the core's use of memory, and is slow.
  target_compile_definitions(test-model PRIVATE BOBBIN_NO_TAKE_OUTS)
endif()
# It takes minutes, so its halves run side by side.
foreach(half 1 2)
  add_test(NAME model-${half} COMMAND test-model)
  set_tests_properties(model-${half} PROPERTIES COST 100 ENVIRONMENT "BOBBIN_HALF=${half};${briefly}")
endforeach()
