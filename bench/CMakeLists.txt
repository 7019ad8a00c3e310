# Every contender calls the same compiled functions, which none of them can inline.
add_library(bench-work OBJECT native/work.c)
set_target_properties(bench-work PROPERTIES POSITION_INDEPENDENT_CODE ON)

bobbin_module(bench bench-kernels .so native/kernels.c $<TARGET_OBJECTS:bench-work>)
target_link_libraries(bench-kernels PRIVATE m)
bobbin_module(bench bench-libuv .node native/libuv.c $<TARGET_OBJECTS:bench-work>)

function(contender name)
  bobbin_program(bench bench-${name} native/${name}.cc native/main.cc)
  target_link_libraries(bench-${name} PRIVATE bench-work ${ARGN})
endfunction()

contender(bobbin)
find_package(TBB QUIET)
if(TBB_FOUND)
  contender(tbb TBB::tbb)
endif()
find_library(PTHREADPOOL pthreadpool)
if(PTHREADPOOL)
  contender(pthreadpool ${PTHREADPOOL})
endif()
find_package(OpenMP QUIET COMPONENTS CXX)
if(OpenMP_CXX_FOUND)
  contender(openmp OpenMP::OpenMP_CXX)
  bobbin_program(bench bench-simd native/simd.cc)
  target_link_libraries(bench-simd PRIVATE OpenMP::OpenMP_CXX)
  target_compile_options(bench-simd PRIVATE -O3 -march=native -ffast-math
    $<$<STREQUAL:${CMAKE_SYSTEM_PROCESSOR},x86_64>:-mprefer-vector-width=512>)
endif()

bobbin_program(bench bench-handoff native/handoff.cc)
bobbin_program(bench bench-cliffs native/cliffs.cc)
target_link_libraries(bench-cliffs PRIVATE bench-work)

# The core once more, with os/cpu.h from native/sharing in place of the real one.
get_target_property(sources bobbin SOURCES)
add_library(counted OBJECT ${sources})
bobbin_unity(counted core)
target_include_directories(counted PUBLIC native/sharing ../native ../native/include)
set_target_properties(counted PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
add_executable(bench-sharing native/sharing/main.cc)
target_link_libraries(bench-sharing PRIVATE counted Threads::Threads ${CMAKE_DL_LIBS})
add_dependencies(bench bench-sharing)
