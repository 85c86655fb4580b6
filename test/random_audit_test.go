package test

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// permitted decides all that a listing covers, and returns the permits as its lines. It asks about an unknown entity in place of type:*.
func (p *randomPolicy) permitted(t *testing.T, dir string) map[string]bool {
	entities := slices.Concat(joinedEntities, idleEntities, []string{"a:*", "b:*"})
	listed := everyTriple(entities, slices.AppendSeq(slices.Clone(sharedActions), maps.Keys(p.traits)))
	var asked []triple
	for _, q := range listed {
		asked = append(asked, triple{strings.Replace(q[0], "*", "new", 1), q[1], strings.Replace(q[2], "*", "new", 1)})
	}
	lines := map[string]bool{}
	for i, r := range serve(t, dir).evaluateAll(asked, asDryRuns) {
		if r.Outcome == "permit" {
			lines[strings.Join(listed[i][:], ",")] = true
		}
	}
	return lines
}

// checkLines compares a listing's rows, below its header, with the lines that it should have.
func checkLines(t *testing.T, listing string, want map[string]bool) {
	t.Helper()
	missing := maps.Clone(want)
	for _, row := range strings.Fields(listing)[1:] {
		line := strings.TrimSuffix(row, ",") // an empty depends_on
		if !missing[line] {
			t.Fatalf("%s is listed, but the decisions say otherwise", line)
		}
		delete(missing, line)
	}
	Equal(t, missing, nil)
}

func TestAccessAndDiffAgreeWithDecisionsOnUnknownEntitiesToo(t *testing.T) {
	t.Parallel()
	for seed := range 4 {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			var dirs [2]string
			var permits [2]map[string]bool
			for i := range dirs {
				p := newRandomPolicy(2*seed+i, withWildcards)
				dirs[i] = p.files(t, "")
				permits[i] = p.permitted(t, dirs[i])
				listing, _ := ends(t, dirs[i], 0, "access")
				checkLines(t, listing, permits[i])
			}
			changes := map[string]bool{}
			for i, change := range []string{"lost,", "gained,"} {
				for line := range permits[i] {
					if !permits[1-i][line] {
						changes[change+line] = true
					}
				}
			}
			listing, _ := ends(t, dirs[0], 1, "diff", filepath.Join(dirs[1], "sidecar.yaml"))
			checkLines(t, listing, changes)
		})
	}
}

func TestAccessListsAWildcardOnlyIfAnUnknownUserIsPermitted(t *testing.T) {
	t.Parallel()
	dir := Dir(t, map[string]string{"views.csv": "from,label,to\nuser:*,views,doc:1\n", "sidecar.yaml": `version: 1
model: {types: [user, doc], labels: {views: ["user:* -> doc"]}}
relationships: [views.csv]
policy:
  principals: [{name: alone, match: all(views)}, {name: one-of-many, match: views - all(views)}]
  rules:
    - {principal: alone, object: "*", actions: [delete], effect: allow}
    - {principal: one-of-many, object: "*", actions: [read], effect: allow}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
`, "admin.token": adminToken})
	listing, _ := ends(t, dir, 0, "access")
	checkLines(t, listing, map[string]bool{"user:*,read,doc:1": true})
}
