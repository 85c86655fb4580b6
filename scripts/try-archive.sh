#!/usr/bin/env bash
# Does what a new user does with this machine's archive from `make dist`: unpack it
# outside the checkout, init, serve, and get a request decided.
set -euo pipefail

dist=$(cd "$(dirname "$0")/../dist" && pwd)
(cd "$dist" && sha256sum --check --quiet SHA256SUMS)
scratch=$(mktemp -d)
trap 'kill "${server:-}" 2>/dev/null && wait; rm -rf "$scratch"' EXIT
cd "$scratch"
tar -xzf "$dist"/sidecar_*_"$(go env GOOS)_$(go env GOARCH)".tar.gz --strip-components 1

./sidecar version
./sidecar init project >/dev/null
cd project
../sidecar validate --strict
../sidecar serve >decisions.log 2>sidecar.log &
server=$!
curl --silent --fail --output /dev/null --noproxy '*' --retry 20 --retry-connrefused --retry-delay 1 http://127.0.0.1:8282/readyz ||
	{ cat sidecar.log; exit 1; }

status() { curl --silent --output /dev/null --noproxy '*' --write-out '%{http_code}' --header "x-user: $1" http://127.0.0.1:9192/docs/plan; }
got="$(status ana) $(status cho)"
[ "$got" = "200 403" ] || { echo "expected 200 403, got $got" >&2; exit 1; }
echo "the archive decides requests"
