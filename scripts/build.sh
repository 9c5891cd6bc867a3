#!/bin/sh
# Compiles the TypeScript and the agent into dist/, unless dist/ was built from these very sources.
set -eu
cd "$(dirname "$0")/.."

sources=$(find src gdb-bridge scripts tsconfig.json package.json -type f | sort | xargs cksum | cksum)
[ "$(cat dist/sources 2>/dev/null)" = "$sources" ] && exit 0

rm -rf dist
node node_modules/typescript/bin/tsc
node dist/scripts/build-agent.js
cp gdb-bridge/*.py dist/gdb-bridge/
echo "$sources" >dist/sources
