add_library(harness OBJECT harness.cc)
target_link_libraries(harness PUBLIC bobbin::bobbin)

foreach(suite bounds cancel cgroup control depend forks groups isolates lifecycle loops memory mixed
              observe order size stress structures sync terms waits wake wrapper)
  bobbin_program(tests test-${suite} ${suite}.cc)
  target_link_libraries(test-${suite} PRIVATE harness)
  add_test(NAME ${suite} COMMAND test-${suite})
endforeach()
target_include_directories(test-cgroup PRIVATE ..)
target_include_directories(test-isolates PRIVATE ..)
target_include_directories(test-structures PRIVATE ..)

# A sanitizer's frames are several times as large.
if(BOBBIN_SANITIZE)
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=1000)
else()
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=10000)
endif()
