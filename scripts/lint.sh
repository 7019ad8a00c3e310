#!/usr/bin/env bash
# Runs the linters and the type checker. With --fix, it formats the files instead.
set -euo pipefail
cd "$(dirname "$0")/.."

native_files() { git ls-files -co --exclude-standard '*.c' '*.cc' '*.h' '*.hpp'; }

if [[ ${1:-} == --fix ]]; then
  native_files | xargs clang-format-19 -i
  exec npx biome check --write
fi

npx biome ci --error-on-warnings
native_files | xargs clang-format-19 --dry-run -Werror
node scripts/build.js # runs tsc, and tells clang-tidy how each file is compiled
node scripts/surface/main.js
node scripts/reference/main.js --check

# The core is checked as one file, so that its headers are read once. The analyzer looks into
# included source files only if the including file has this name. It runs in shallow mode, since on
# paths through many files it loses track of invariants, such as that a keyed task has an extension.
sed -n 's|^core/.*|#include "&"|p' native/sources.txt > out/dev/UnifiedSource.cc
clang-tidy-19 -quiet --checks=-bugprone-suspicious-include out/dev/UnifiedSource.cc \
  -- -std=c++20 -I"$PWD/native" -I"$PWD/native/include" \
  -Xclang -analyzer-config -Xclang mode=shallow &
run-clang-tidy-19 -quiet -p out/dev '^(?!.*/native/core/)'
wait $!
