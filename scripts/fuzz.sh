#!/usr/bin/env bash
# Runs each fuzz target for as long as $1 says, such as 2000x or 1m.
#
# `go test -fuzz` would compile every dependency again with instrumentation, OPA and gRPC among them.
# Here only this module gets it, and the flags go straight to the test binary.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
go list -f '{{.ImportPath}} {{.Dir}}' "${PACKAGES:-./...}" | while read -r package dir; do
	targets=$(grep -ohs '^func Fuzz[A-Za-z0-9_]*' "$dir"/*_test.go | cut -d' ' -f2) || continue
	go test -c -gcflags='./...=-d=libfuzzer' -o "$work/fuzz.test" "$package"
	for target in $targets; do
		echo "$package $target"
		(cd "$dir" && "$work/fuzz.test" -test.run '^$' -test.fuzz "^$target\$" -test.fuzztime "$1" \
			-test.fuzzminimizetime 100x -test.fuzzcachedir "$(go env GOCACHE)/fuzz/$package")
	done
done
