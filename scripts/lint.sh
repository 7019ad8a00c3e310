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
scripts/tidy.sh
