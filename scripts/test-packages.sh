#!/bin/sh
# Installs the programs that the tests need, and with the argument "systems" those of `npm run test:systems` too.
# The tests start their own copies of the servers, on loopback.
set -eu
PATH=$PATH:/usr/sbin:/sbin

# Each is a program, and the Debian package that has it.
wanted="redis-server:redis-server memcached:memcached nginx:nginx-light mosquitto:mosquitto
  mosquitto_sub:mosquitto-clients nats-server:nats-server pigz:pigz openssl:openssl ip:iproute2
  /usr/bin/python3:python3 strace:strace tshark:tshark chromium:chromium clang:clang mypy:mypy
  etcd:etcd-server etcdctl:etcd-client go:golang-go javac:default-jdk-headless luajit:luajit"
if [ "${1:-}" = systems ]; then
  wanted="$wanted /usr/share/zookeeper/bin/zkServer.sh:zookeeper
    mariadbd:mariadb-server-core mariadb:mariadb-client-core haproxy:haproxy erl:erlang-base"
fi

missing=
for pair in $wanted; do
  command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
# Debian keeps PostgreSQL's server off the PATH.
ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || missing="$missing postgresql"
[ -z "$missing" ] && exit 0

install="apt-get update && apt-get install -y --no-install-recommends$missing"
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
  printf 'The tests need these Debian packages. Run this, then try again:\n  sudo sh -c "%s"\n' "$install" >&2
  exit 2
fi
DEBIAN_FRONTEND=noninteractive sh -c "$install" >&2
