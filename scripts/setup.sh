#!/bin/sh
# Takes a fresh clone to a working build: system tools, npm packages, then the build itself.
set -eu
cd "$(dirname "$0")/.."

# node-pty is compiled when it is installed, which takes c++, make and python3.
missing=
for tool in gdb cc c++ make python3; do
  command -v "$tool" >/dev/null || missing="$missing $tool"
done

if [ -n "$missing" ]; then
  if command -v apt-get >/dev/null; then
    install='apt-get update && apt-get install -y gdb build-essential python3'
  elif command -v dnf >/dev/null; then
    install='dnf install -y gdb gcc gcc-c++ glibc-static make python3'
  elif command -v pacman >/dev/null; then
    install='pacman -S --needed --noconfirm gdb base-devel python'
  else
    echo "friday needs these programs. Install them and try again:$missing" >&2
    exit 2
  fi
  if [ "$(id -u)" != 0 ]; then
    printf 'friday needs%s. Run this, then try again:\n  sudo sh -c "%s"\n' "$missing" "$install" >&2
    exit 2
  fi
  DEBIAN_FRONTEND=noninteractive sh -c "$install" >&2
fi

lock=$(cksum <package-lock.json)
if [ "$(cat node_modules/.friday-lock 2>/dev/null)" != "$lock" ]; then
  npm ci --include=dev >&2
  echo "$lock" >node_modules/.friday-lock
fi

sh scripts/build.sh
make --silent -C examples/chord
