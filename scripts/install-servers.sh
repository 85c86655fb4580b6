#!/usr/bin/env bash
# Installs those of the named Debian packages that are missing, if it can.
# If it cannot, the tests that need them are skipped, except in CI, where they fail.
set -euo pipefail

present() {
	case $1 in
	postgresql) command -v initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' ;;
	mariadb-server) command -v mariadb-install-db ;;
	ruby-actionpack) ruby -e 'gem "actionpack"' ;;
	python3-venv) python3 -c 'import ensurepip' ;;
	*) PATH=$PATH:/usr/sbin command -v "$1" ;;
	esac >/dev/null 2>&1
}

missing=()
for package in "$@"; do
	present "$package" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo --non-interactive)
if ! command -v apt-get >/dev/null || ! "${as_root[@]}" true 2>/dev/null; then
	echo "cannot install ${missing[*]}: that takes apt-get, and root or sudo" >&2
	exit 0
fi

# The tests start servers of their own, so the packages' services are kept from starting now.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
	trap '"${as_root[@]}" rm -f $policy' EXIT
	printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" tee $policy >/dev/null
	"${as_root[@]}" chmod +x $policy
fi
echo "installing ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
