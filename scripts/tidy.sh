#!/usr/bin/env bash
# Runs clang-tidy on all the C and C++, once out/dev has been configured. Most of its time goes to
# reading the same headers again, so files that can be joined are checked as one.
set -euo pipefail
cd "$(dirname "$0")/.."

flags=(-std=c++20 -I"$PWD/native" -I"$PWD/native/include" -I"$PWD/native/test" -DBOBBIN_TEST_CHAIN=500
  -isystem node_modules/node-api-headers/include -isystem node_modules/node-addon-api
  -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS -DNODE_ADDON_API_CPP_EXCEPTIONS_ALL
  -DNODE_API_NO_EXTERNAL_BUFFERS_ALLOWED -DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
checked=(/Unity/)

# Checks its input. The analyzer looks into included source files only if the including file has this
# name. It runs in shallow mode, since on paths through many files it loses track of invariants, such
# as that a keyed task has an extension.
check() {
  local file=out/tidy/$1/UnifiedSource.cc
  mkdir -p "$(dirname "$file")"
  cat > "$file"
  clang-tidy-19 -quiet "--checks=-bugprone-suspicious-include${2:-}" "$file" -- "${flags[@]}" \
    -Xclang -analyzer-config -Xclang mode=shallow
}

library() { grep -E "^($2)/" native/sources.txt | sed 's/.*/#include "&"/' | check "$1"; }

# Each suite gets a namespace, since their names clash.
suites() {
  local name=$1
  shift
  {
    grep -h '^#include' "$@" | sort -u
    for file; do printf 'namespace %s_suite {\n#include "%s"\n}\n' "$(basename "$file" .cc)" "$PWD/$file"; done
  } | check "$name" ,-clang-analyzer-*,-readability-duplicate-include
}

# The suites that use the public headers alone. The others are compiled in ways of their own.
mapfile -t public < <(grep -LE '^#include "(\w+/|parts)' native/test/*.cc | grep -vE '/(harness|ported)\.')
checked+=("${public[@]}")
mapfile -t -O ${#checked[@]} checked < <(grep -v '^kernels/' native/sources.txt | sed 's|^|native/|')

status=0
{ library addon 'addon|foreign|plugin' && library core core; } &
first=$!
{ suites tests "${public[@]}" && library api 'c_api|os|sync'; } || status=1
run-clang-tidy-19 -quiet -p out/dev "^(?!.*($(IFS='|' && echo "${checked[*]}")))" || status=1
wait $first || status=1
exit $status
