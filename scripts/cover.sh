#!/usr/bin/env bash
# Joins the coverage of the unit tests with that of the binary which ./test runs. The arguments go to `go test`.
# UNITS names the packages whose unit tests run; by default, all.
set -euo pipefail
cd "$(dirname "$0")/.."

# The code that decides, commits or follows an answer.
critical='^(pdp|pip|rego|extauthz|internal/(engine|eval|settle|pep|store|front/(extproc|httpfront)))/|^internal/source/sqlsource/(freshness|pgbarrier)'
module=$(go list -m)
out=$PWD/bin/cover
rm -rf "$out"
mkdir -p "$out/counters"

# A failed test still leaves a report worth reading.
status=0
units=${UNITS:-$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./... | grep -vx "$module/test")}
go test -count=1 -covermode=atomic -coverpkg=./... "$@" $units -args -test.gocoverdir="$out/counters" | sed 's/\tcoverage: .*//' || status=1
GOCOVERDIR=$out/counters go test -count=1 "$@" ./test || status=1

go tool covdata textfmt -i "$out/counters" -o /dev/stdout | grep -v "^$module/internal/rig/" >"$out/profile"
# Each line of blocks is: FILE FIRST-LINE LAST-LINE STATEMENTS VISITS
sed -En "s|^$module/(.*):([0-9]+)\.[0-9]+,([0-9]+)\.[0-9]+ |\1 \2 \3 |p" "$out/profile" | sort -k1,1 -k2,2n >"$out/blocks"

echo
echo "Unvisited blocks in the code that decides, commits or follows an answer:"
grep -E "$critical" "$out/blocks" | awk '
	$1 != file { close(file); file = $1; n = 0; while ((getline line <file) > 0) source[++n] = line }
	$4 > 0 && $5 == 0 { text = source[$2]; sub(/^\t+/, "", text); printf "%s:%d-%d\t%s\n", file, $2, $3, text }' | tee "$out/unvisited"

echo
echo "Statements visited:"
awk '
	{ sub(/\/[^\/]*$/, "", $1); all[$1] += $4; all["total"] += $4 }
	$5 > 0 { visited[$1] += $4; visited["total"] += $4 }
	END { for (p in all) if (all[p]) printf "%5.1f%% of %5d  %s\n", 100 * visited[p] / all[p], all[p], p }' "$out/blocks" | sort -k4

echo
echo "To see them in the source: go tool cover -html bin/cover/profile"
exit $status
