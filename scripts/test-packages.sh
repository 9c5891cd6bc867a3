#!/bin/sh
# Installs the real programs that the tests record. The tests start their own copies, on loopback.
set -eu
PATH=$PATH:/usr/sbin:/sbin

missing=
for pair in redis-server:redis-server memcached:memcached nginx:nginx-light mosquitto:mosquitto \
  mosquitto_sub:mosquitto-clients nats-server:nats-server pigz:pigz openssl:openssl ip:iproute2 \
  /usr/bin/python3:python3 strace:strace tshark:tshark chromium:chromium clang:clang; do
  command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -z "$missing" ] && exit 0

install="apt-get update && apt-get install -y --no-install-recommends$missing"
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
  printf 'The tests need these Debian packages. Run this, then try again:\n  sudo sh -c "%s"\n' "$install" >&2
  exit 2
fi
DEBIAN_FRONTEND=noninteractive sh -c "$install" >&2
