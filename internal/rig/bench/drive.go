package main

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pip"
)

const (
	drivePairs = 20_000
	hotPairs   = 500
)

const driveConfig = `version: 1
model:
  types: [user, group, folder, doc]
  labels:
    member: [user -> group, group -> group]
    viewer: [group -> folder, user -> doc]
    contains: [folder -> folder, folder -> doc]
relationships: [relationships.csv]
policy:
  principals:
    - {name: reader, match: member* ; viewer ; contains*}
  rules:
    - {principal: reader, object: "doc:*", actions: [read], effect: allow}
subject:
  - header: {type: user, name: x-user}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
ext_authz: {listen: "127.0.0.1:0"}
diagnostics: {listen: "127.0.0.1:0", pprof: true}
`

// A workload is "drive": nested groups that view nested folders of documents.
type workload struct {
	edges       []pip.Relationship
	pairs       []pair // distinct, and every other one allowed
	users, docs []string

	out    map[string]index // by label
	parent index
}

type index = map[string][]string

type pair struct {
	user, doc string
	allowed   bool
}

// drive makes about 100,000 relationships for each unit of scale.
func drive(scale int) *workload {
	random := rand.New(rand.NewPCG(1, uint64(scale)))
	w := &workload{edges: driveEdges(scale, random), out: map[string]index{"member": {}, "viewer": {}, "contains": {}}, parent: index{}}
	for _, e := range w.edges {
		w.out[e.Label][e.From] = append(w.out[e.Label][e.From], e.To)
		if e.Label == "contains" {
			w.parent[e.To] = append(w.parent[e.To], e.From)
		}
	}
	ofType := func(in index, prefix string) []string {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(in)), func(name string) bool { return !strings.HasPrefix(name, prefix) })
	}
	w.users, w.docs = ofType(w.out["member"], "user:"), ofType(w.parent, "doc:")

	pick := func(from []string) string { return from[random.IntN(len(from))] }
	for seen := map[pair]bool{}; len(w.pairs) < drivePairs; {
		p := pair{pick(w.users), pick(w.docs), len(w.pairs)%2 == 0}
		if granted := w.granted(p.user); p.allowed && len(granted) > 0 {
			for p.doc = pick(granted); len(w.out["contains"][p.doc]) > 0; {
				p.doc = pick(w.out["contains"][p.doc])
			}
		}
		if strings.HasPrefix(p.doc, "doc:") && w.allows(p.user, p.doc) == p.allowed && !seen[p] {
			seen[p], w.pairs = true, append(w.pairs, p)
		}
	}
	return w
}

func driveEdges(scale int, random *rand.Rand) []pip.Relationship {
	edges := map[pip.Relationship]bool{}
	add := func(from string, i int, label, to string, j int) (fresh bool) {
		e := pip.Relationship{From: fmt.Sprint(from, i), Label: label, To: fmt.Sprint(to, j)}
		fresh, edges[e] = !edges[e], true
		return fresh
	}
	makeDrive(scale, random, add)
	return slices.SortedFunc(maps.Keys(edges), func(a, b pip.Relationship) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Label, b.Label), cmp.Compare(a.To, b.To))
	})
}

func makeDrive(scale int, random *rand.Rand, add func(from string, i int, label, to string, j int) (fresh bool)) {
	users, groups, folders, docs := 10_000*scale, 1_000*scale, 10_000*scale, 50_000*scale
	groupRoots, folderRoots := groups/50, folders/100
	for g := groupRoots; g < groups; g++ {
		add("group:g", g, "member", "group:g", (g-groupRoots)/3)
	}
	for u := range users {
		for joined := 0; joined < 3; {
			if add("user:u", u, "member", "group:g", random.IntN(groups)) {
				joined++
			}
		}
	}
	for f := folderRoots; f < folders; f++ {
		add("folder:f", (f-folderRoots)/2, "contains", "folder:f", f)
	}
	for d := range docs {
		add("folder:f", random.IntN(folders), "contains", "doc:d", d)
	}
	for range folders / 2 {
		add("group:g", random.IntN(groups), "viewer", "folder:f", random.IntN(folders))
		add("user:u", random.IntN(users), "viewer", "doc:d", random.IntN(docs))
	}
}

func closure(step index, from ...string) map[string]bool {
	seen := map[string]bool{}
	for todo := slices.Clone(from); len(todo) > 0; todo = todo[1:] {
		if !seen[todo[0]] {
			seen[todo[0]], todo = true, append(todo, step[todo[0]]...)
		}
	}
	return seen
}

func (w *workload) granted(user string) (targets []string) {
	for viewer := range closure(w.out["member"], user) {
		targets = append(targets, w.out["viewer"][viewer]...)
	}
	slices.Sort(targets)
	return slices.Compact(targets)
}

// allows is the answer, worked out without the engine.
func (w *workload) allows(user, doc string) bool {
	above := closure(w.parent, doc)
	return slices.ContainsFunc(w.granted(user), func(target string) bool { return above[target] })
}

// project writes the workload to a new folder, with a configuration.
func (b *bench) project(w *workload, config string) string {
	var rows strings.Builder
	rows.WriteString("from,label,to\n")
	for _, e := range w.edges {
		rows.WriteString(e.From + "," + e.Label + "," + e.To + "\n")
	}
	dir := b.dir()
	check(harness.WriteFiles(dir, map[string]string{"sidecar.yaml": config, "relationships.csv": rows.String()}))
	return dir
}

func (p pair) verify(permitted bool) {
	if permitted != p.allowed {
		check(fmt.Errorf("wrong answer for %+v", p))
	}
}
