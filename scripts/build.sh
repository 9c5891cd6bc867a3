#!/bin/sh
# Compiles the TypeScript and the agent into dist/, unless dist/ was built from these very sources.
set -eu
cd "$(dirname "$0")/.."

sources=$(find src gdb-bridge scripts bench tsconfig.json package.json -type f | sort | xargs cksum | cksum)
[ "$(cat dist/sources 2>/dev/null)" = "$sources" ] && exit 0

# When npm installs a git URL globally, it runs this without having installed the dependencies here. Unless told
# otherwise, it has also linked the installation to this temporary clone, which it is about to delete.
if [ "${npm_config_global:-}" = true ] && [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ "${npm_config_install_links:-}" != true ]; then
  echo "To install friday globally from git, npm needs one more flag: npm install -g --install-links URL" >&2
  exit 2
fi
[ -d node_modules/typescript ] || npm ci --global=false --prefix . --include=dev --ignore-scripts >&2

rm -rf dist
node node_modules/typescript/bin/tsc
node dist/scripts/build-agent.js
mkdir dist/bin
# The installed command. Like the agent it has no libc, and it takes its few string functions from there.
"${CC:-cc}" -std=gnu11 -O2 -Wall -Wextra -Werror -D_GNU_SOURCE -U_FORTIFY_SOURCE -ffreestanding -nostdlib -static \
  -fno-stack-protector -ffunction-sections -Wl,--gc-sections,-z,noexecstack -Isrc/agent -Idist/generated \
  -o dist/bin/friday src/launcher/*.c src/agent/common/base.c
node dist/scripts/cache-compiler.js
node_modules/.bin/esbuild --log-level=warning --bundle --target=es2022 --outdir=dist/src/traces/diagram/page \
  src/traces/diagram/page/main.ts src/traces/diagram/page/style.css
cat gdb-bridge/python/*.py >dist/gdb-bridge/helper.py
echo "$sources" >dist/sources
