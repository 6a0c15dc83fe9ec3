#!/usr/bin/env bash
# Installs the apps that test/interop/ sets up from the catalogue, side by side. Dovecot comes from the system's
# packages, and the rest go into .interop/. Needs Go, a JDK, Maven and Python 3.11.
set -euo pipefail
cd "$(dirname "$0")/.."

OAUTH2_PROXY=v7.15.6
PINS=$PWD/test/interop/programs
TARGET=$PWD/.interop

python_app() {
  python3 -m venv "$1"
  # With --no-deps nothing unpinned gets in, and the check notices what the list lacks.
  "$1/bin/pip" install --no-deps --only-binary :all: --no-compile --requirement "$2"
  "$1/bin/pip" check
}

oauth2_proxy() {
  local module=github.com/oauth2-proxy/oauth2-proxy/v7
  # This is the slowest install, and the tests need neither optimised code nor debugging symbols.
  GOBIN=$1 CGO_ENABLED=0 go install -gcflags='all=-N -l -dwarf=false' \
    -ldflags="-s -w -X $module/pkg/version.VERSION=$2" "$module@$2"
}

spring_boot() {
  mkdir "$1"
  cp "$2" "$1/pom.xml"
  mvn --batch-mode --strict-checksums --file "$1/pom.xml" dependency:copy-dependencies -DoutputDirectory=lib
}

# once NAME INSTALLER PIN, where PIN is a file or a version. Does nothing if that pin is installed already.
once() {
  local folder=$TARGET/$1 stamp
  # The folder counts too, because a Python environment cannot be moved.
  stamp=$(echo "$folder $3" && if [[ -f $3 ]]; then cat "$3"; fi)
  [[ -f $folder/stamp && $(<"$folder/stamp") == "$stamp" ]] && return
  rm -rf "$folder"
  "$2" "$folder" "$3"
  echo "$stamp" >"$folder/stamp"
}

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

# The package would start a mail server on every address, now and at each boot. One that was there before is left alone.
dovecot() {
  local policy=/usr/sbin/policy-rc.d
  if [[ -x /usr/sbin/dovecot ]]; then
    scripts/install-packages.sh dovecot-imapd
    return
  fi
  if [[ ! -e $policy ]]; then
    trap "as_root rm -f $policy" EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
  fi
  scripts/install-packages.sh dovecot-imapd
  # A policy of the machine's own may have let it start.
  as_root service dovecot stop
  as_root update-rc.d dovecot disable
}

mkdir -p "$TARGET"
declare -A running
start() {
  once "$@" >"$TARGET/$1.log" 2>&1 &
  running[$1]=$!
}
start oauth2-proxy oauth2_proxy "$OAUTH2_PROXY"
start spring-boot spring_boot "$PINS/pom.xml"
start jupyterhub python_app "$PINS/jupyterhub.txt"
start synapse python_app "$PINS/synapse.txt"
dovecot >"$TARGET/dovecot.log" 2>&1 &
running[dovecot]=$!

status=0
for name in "${!running[@]}"; do
  wait "${running[$name]}" && continue
  echo "Could not install $name. The end of .interop/$name.log:" >&2
  tail -n 30 "$TARGET/$name.log" >&2
  status=1
done
exit "$status"
