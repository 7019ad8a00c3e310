bobbin_module(examples spelling .so spelling/spelling.c)
bobbin_module(examples dice .so thread-init/dice.c)
bobbin_module(examples filters .so pipeline/filters.c)
bobbin_program(examples embed-c embed/sum.c)
bobbin_program(examples embed-cpp embed/sum.cc)
add_test(NAME example-c COMMAND embed-c)
add_test(NAME example-cpp COMMAND embed-cpp)
set_tests_properties(example-c example-cpp PROPERTIES TIMEOUT 60
  PASS_REGULAR_EXPRESSION "^sum: 499999500000\n$")
