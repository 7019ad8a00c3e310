if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  add_compile_definitions(_LIBCPP_ENABLE_EXPERIMENTAL) # or libc++ before 20 hides std::jthread
endif()

add_library(harness OBJECT harness.cc)
target_include_directories(harness PUBLIC . .. ../include)

set(suites bounds cancel control depend forks groups isolates lifecycle loops mechanism memory
           numeric observe options order os policies ported serve size stress structures sync waits
           wake wrapper)
if(WIN32)
  list(APPEND suites windows)
elseif(NOT APPLE)
  list(APPEND suites abi blocks cgroup linux)
endif()
foreach(suite ${suites})
  bobbin_program(tests test-${suite} ${suite}.cc)
  target_link_libraries(test-${suite} PRIVATE harness)
  add_test(NAME ${suite} COMMAND test-${suite})
endforeach()
# A suite's own code takes far longer to optimize than to run. These depend on its speed or frames.
set(optimized mechanism numeric stress structures waits wake)
foreach(suite ${suites})
  if(NOT MSVC AND NOT suite IN_LIST optimized)
    target_compile_options(test-${suite} PRIVATE -O0)
  endif()
endforeach()
target_link_libraries(test-numeric PRIVATE kernels)
target_compile_options(test-numeric PRIVATE ${exact_arithmetic})
set_target_properties(test-ported PROPERTIES CXX_STANDARD 17) # the oldest that pool.hpp supports
target_sources(test-os PRIVATE ../os/lot.cc)
if(TARGET test-blocks)
  target_sources(test-blocks PRIVATE ../plugin/block_cache.cc)
  target_sources(test-abi PRIVATE ../foreign/abi.cc ../plugin/signature.cc)
endif()

# The model's threads take turns, so there is nothing in it for ThreadSanitizer to see.
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT CMAKE_CROSSCOMPILING AND NOT BOBBIN_SANITIZE MATCHES thread)
  add_subdirectory(model)
endif()

# Frames are larger on arm64 and under a sanitizer, and Windows gives the main thread 1 MiB.
if(BOBBIN_SANITIZE OR NOT CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=500)
else()
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=10000)
endif()
