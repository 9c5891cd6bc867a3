#!/bin/sh
# Compiles the TypeScript and the agent into dist/, unless dist/ was built from these very sources.
set -eu
cd "$(dirname "$0")/.."

sources=$(find src gdb-bridge scripts tsconfig.json package.json -type f | sort | xargs cksum | cksum)
[ "$(cat dist/sources 2>/dev/null)" = "$sources" ] && exit 0

# When npm installs a git URL globally, it runs this without having installed the dependencies here.
[ -d node_modules/typescript ] || npm ci --global=false --prefix . --include=dev --ignore-scripts >&2

rm -rf dist
node node_modules/typescript/bin/tsc
node dist/scripts/build-agent.js
cat gdb-bridge/python/common.py gdb-bridge/python/symbols.py gdb-bridge/python/values.py >dist/gdb-bridge/helper.py
echo "$sources" >dist/sources
