#!/bin/sh
# Installs the programs that the tests need, and with the argument "systems" those of `npm run test:systems` too.
# "systems-packages" is only the part of that which needs root.
# The tests start their own copies of the servers, on loopback.
set -eu
PATH=$PATH:/usr/sbin:/sbin
tier=${1:-}
# What Debian's stable suite lacks is unpacked here. test/helpers/servers.ts knows the place too.
cache=$HOME/.cache/friday-tests

# Each is a program or a file, and the Debian package that has it.
wanted="redis-server:redis-server memcached:memcached nginx:nginx-light mosquitto:mosquitto
  mosquitto_sub:mosquitto-clients nats-server:nats-server pigz:pigz openssl:openssl ip:iproute2
  /usr/bin/python3:python3 strace:strace tshark:tshark chromium:chromium clang:clang mypy:mypy
  etcd:etcd-server etcdctl:etcd-client go:golang-go javac:default-jdk-headless luajit:luajit
  /usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.asan-x86_64.a:libclang-rt-dev
  /usr/lib/postgresql/*/bin/initdb:postgresql"
if [ "${tier%-packages}" = systems ]; then
  wanted="$wanted /usr/share/zookeeper/bin/zkServer.sh:zookeeper
    mariadbd:mariadb-server-core mariadb:mariadb-client-core haproxy:haproxy erl:erlang-base
    /usr/lib/python3/dist-packages/pymongo:python3-pymongo mpirun.openmpi:openmpi-bin
    /usr/lib/*/openmpi/include/mpi.h:libopenmpi-dev sshd:openssh-server ssh:openssh-client
    apache2:apache2-bin ab:apache2-utils
    /usr/sbin/php-fpm*:php-fpm cgi-fcgi:libfcgi-bin unbound:unbound dig:bind9-dnsutils slapd:slapd ldapadd:ldap-utils
    /usr/lib/dovecot/imap:dovecot-imapd rsync:rsync squid:squid varnishd:varnish rabbitmq-server:rabbitmq-server
    /usr/lib/python3/dist-packages/pika:python3-pika influxd:influxdb influx:influxdb-client prosody:prosody"
fi

is_there() {
  # The name may be a pattern.
  for name in $1; do
    case $name in
      /*) [ -e "$name" ] && return ;;
      *) command -v "$name" >/dev/null && return ;;
    esac
  done
  return 1
}

install_packages() {
  missing=
  for pair in $wanted; do
    is_there "${pair%:*}" || missing="$missing ${pair#*:}"
  done
  [ -z "$missing" ] && return
  if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    printf 'The tests need these Debian packages:\n %s\n' "$missing" >&2
    printf 'This installs them without starting their services. Run it, then try again:\n' >&2
    printf '  sudo sh scripts/test-packages.sh %s\n' "${tier:+systems-packages}" >&2
    exit 2
  fi
  # Debian starts a server as it installs it, unless this file forbids that, and again at each boot.
  policy=/usr/sbin/policy-rc.d
  if [ ! -e $policy ]; then
    trap 'rm -f $policy' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\nexit 101\n' >$policy
    chmod +x $policy
  fi
  before=$(enabled_units)
  apt-get update >&2
  DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing >&2
  for unit in $(enabled_units); do
    echo "$before" | grep -qxF "$unit" || systemctl disable "$unit" >&2
  done
}

enabled_units() {
  [ -d /run/systemd/system ] || return 0
  systemctl list-unit-files --state=enabled --type=service,socket --no-legend | cut -d ' ' -f 1
}

# Takes libc6 of Debian's testing suite from the mirror that apt uses, with lists of its own. Nothing is installed.
unpack_glibc() {
  [ -e "$cache/glibc" ] && return
  mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' 2>/dev/null | grep -m 1 '/debian/$') || {
    echo "The tests need glibc 2.42 or later, and apt has no Debian mirror to take it from." >&2
    echo "Unpack such a libc6 package, then try again: dpkg-deb -x libc6.deb $cache/glibc" >&2
    exit 2
  }
  work=$cache/glibc-download
  mkdir -p "$work/lists/partial"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror testing main" >"$work/sources.list"
  set -- -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::State::Lists=$work/lists" \
    -o "Dir::Cache=$work" -o Dir::State::Status=/dev/null
  (cd "$work" && apt-get "$@" update && apt-get "$@" download libc6 && dpkg-deb -x libc6_*.deb unpacked) >&2
  mv "$work/unpacked" "$cache/glibc"
  rm -r "$work"
}

install_mongodb() {
  is_there "mongod $cache/mongodb/bin/mongod" && return
  if ! command -v micromamba >/dev/null; then
    echo "The tests need MongoDB, which Debian does not have. Put mongod on the PATH, or install micromamba," >&2
    echo "with which this script takes it from conda-forge. Then try again." >&2
    exit 2
  fi
  micromamba create -y -q -p "$cache/mongodb" --override-channels -c conda-forge mongodb >&2
}

# The tests run under this GDB as well as the system's. Only the systems tier insists on it.
install_newest_gdb() {
  is_there "$cache/gdb/bin/gdb" && return
  if command -v micromamba >/dev/null; then
    micromamba create -y -q -p "$cache/gdb" --override-channels -c conda-forge gdb >&2 && return
    echo "micromamba could not take the newest GDB from conda-forge." >&2
  else
    echo "The newest GDB comes from conda-forge, through micromamba, which is not installed." >&2
  fi
  if [ "$tier" = systems ]; then
    echo "The tests need it, as $cache/gdb/bin/gdb. Install it, then try again." >&2
    exit 2
  fi
  echo "The tests that run under it are skipped." >&2
}

install_packages
[ "$tier" = systems-packages ] || install_newest_gdb
if [ "$tier" = systems ]; then
  unpack_glibc
  install_mongodb
fi
