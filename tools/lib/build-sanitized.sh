#!/usr/bin/env bash
# Usage: build-sanitized.sh asan|tsan TARGET...
# Installs what is missing, and builds the targets in that preset's folder.

# shellcheck source=tools/lib/common.sh
source "$(dirname "$0")/common.sh"

preset=$1
shift
tools/setup sanitizers
build boringssl limen_proto limen_control_proto # The presets link these as they are.
[[ -f build-$preset/build.ninja ]] || cmake --preset "$preset" >&2
cmake --build --preset "$preset" --target "$@" >&2
