package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// Random policies use the labels q, s, which is symmetric, and w, under which a:* can be a wildcard.

// A language is what a random policy may use.
type language int

const (
	firstLanguage    language = iota // that of the first release
	withoutWildcards                 // adds &, -, all, recursion and terms
	withWildcards                    // adds wildcards, and leaves out the conditions that are unknown
)

const (
	randomPrincipals  = 24
	afterEachReversal = "@" // a mark in the text of a random path, which files replaces
)

var (
	// Edges join these. Each is known, as are the idle ones, by a label that no path follows.
	joinedEntities = []string{"a:1", "a:2", "b:1", "b:2"}
	idleEntities   = []string{"a:idle1", "a:idle2", "a:idle3"}
	sharedActions  = []string{"x", "y", "z"}
)

// pathTraits is a set of the ways in which a path uses w, named paths included.
type pathTraits uint8

const (
	usesW pathTraits = 1 << iota
	reversesW
	allEndsInW
	allEndsInReversedW
)

type randomPath struct {
	text   string
	traits pathTraits
}

// A randomPolicy has random rules and constraints for the shared actions. Each principal is also allowed an action of its own name.
type randomPolicy struct {
	*rand.Rand
	language      language
	named         []randomPath          // by their names
	traits        map[string]pathTraits // by principal
	policy        map[string]any
	relationships []string // as rows of CSV
}

func newRandomPolicy(seed int, language language) *randomPolicy {
	p := &randomPolicy{Rand: rand.New(rand.NewPCG(uint64(seed), uint64(language))), language: language, traits: map[string]pathTraits{}}
	p.policy = map[string]any{
		"conflict":           p.pick("deny-override", "allow-override", "first-match"),
		"paths":              p.namedPaths(),
		"separation_of_duty": []any{map[string]any{"name": "d", "object": "b:*", "actions": sharedActions[:2]}},
	}
	if language != withWildcards {
		p.policy["matching"] = p.pick("all-match", "all-match", "all-match", "first-match")
		p.policy["chinese_walls"] = []any{map[string]any{"name": "c", "owner": p.path(1).text, "class": p.path(1).text}}
	}
	p.addPrincipals()
	for _, entity := range slices.Concat(joinedEntities, idleEntities) {
		p.relationships = append(p.relationships, entity+",is,"+entity+p.terms(false))
	}
	for range 8 + p.IntN(8) {
		row := p.pick(joinedEntities...) + "," + p.pick("q", "w", "s") + "," + p.pick(joinedEntities...)
		p.relationships = append(p.relationships, row+p.terms(p.IntN(4) == 0))
	}
	for i := 0; i < 2 && language == withWildcards; i++ {
		p.relationships = append(p.relationships, "a:*,w,"+p.pick(joinedEntities...)+p.terms(false))
	}
	return p
}

func (p *randomPolicy) pick(from ...string) string { return from[p.IntN(len(from))] }

// terms returns the last three cells of a row.
func (p *randomPolicy) terms(some bool) string {
	choices := []string{",2000-01-01,,", ",2999-01-01,,", `,,is-true,"{""x"":true}"`, `,,is-true,"{""x"":false}"`}
	switch {
	case p.language == firstLanguage:
		return ""
	case !some:
		return ",,,"
	case p.language == withoutWildcards:
		choices = append(choices, ",,is-true,")
	}
	return p.pick(choices...)
}

func (p *randomPolicy) namedPaths() map[string]string {
	paths := map[string]string{}
	for i := range 4 {
		name, body := fmt.Sprint("n", i), p.path(i/2+1)
		if i == 3 && p.language != firstLanguage {
			body = joinPaths(body, "|", p.branch(randomPath{text: name}, p.pick("(%s)", "all(%s)")))
		}
		paths[name] = body.text
		p.named = append(p.named, randomPath{name, body.traits})
	}
	return paths
}

func (p *randomPolicy) addPrincipals() {
	var principals, rules []any
	for i := range randomPrincipals {
		name, path := fmt.Sprint("p", i), p.path(1+p.IntN(3))
		match := map[string]any{"path": path.text}
		if p.IntN(5) == 0 {
			match["from"], match["to"] = p.pick("subject", "object", "a:1"), p.pick("subject", "object", "any", "b:1")
		}
		principal := map[string]any{"name": name, "match": match}
		if p.IntN(5) == 0 {
			principal["unless"] = p.pick("allowed(x)", "denied(*)", "interested(*)", "q")
		}
		p.traits[name] = path.traits
		principals = append(principals, principal)
		rules = append(rules, map[string]any{"principal": name, "object": "*", "actions": []string{name}, "effect": "allow"})
		if p.IntN(2) == 0 {
			rules = append(rules, map[string]any{
				"principal": name, "object": p.pick("*", "*", "b:*", "a:1"),
				"actions": []string{p.pick(sharedActions...)}, "effect": p.pick("allow", "allow", "allow", "deny"),
			})
		}
	}
	p.policy["principals"], p.policy["rules"] = principals, rules
}

func (p *randomPolicy) path(depth int) randomPath {
	if depth == 0 {
		if len(p.named) > 0 && p.IntN(3) == 0 {
			return p.named[p.IntN(len(p.named))]
		}
		text := p.pick("q", "q", "w", "w", "s", "self")
		return randomPath{text, map[string]pathTraits{"w": usesW}[text]}
	}
	ops := []string{";", "|", "^", "+", "*", "?", "there and back"}
	if p.language != firstLanguage {
		ops = append(ops, "&", "-", "all", "all")
	}
	part := p.path(p.IntN(depth))
	switch op := p.pick(ops...); op {
	case "^":
		return reversePath(part)
	case "+", "*", "?":
		return randomPath{"(" + part.text + op + ")", part.traits}
	case "there and back":
		return joinPaths(reversePath(part), ";", part)
	case "all":
		if p.IntN(3) == 0 {
			part = randomPath{text: "self"}
		}
		return p.branch(part, "all(%s)")
	default:
		return joinPaths(part, op, p.path(depth-1))
	}
}

// branch adds one step to a path, and puts both in a format's brackets.
func (p *randomPolicy) branch(prefix randomPath, format string) randomPath {
	step := p.pick("q", "^q", "s", "w", "^w")
	traits := map[string]pathTraits{"w": usesW | allEndsInW, "^w": usesW | reversesW | allEndsInReversedW}[step]
	if !strings.HasPrefix(format, "all") {
		traits &^= allEndsInW | allEndsInReversedW
		step = "(" + step + afterEachReversal + ")"
	}
	return randomPath{fmt.Sprintf(format, prefix.text+" ; "+step), prefix.traits | traits}
}

func reversePath(part randomPath) randomPath {
	if part.traits&usesW != 0 {
		part.traits |= reversesW
	}
	return randomPath{"(^" + part.text + afterEachReversal + ")", part.traits}
}

func joinPaths(a randomPath, op string, b randomPath) randomPath {
	return randomPath{"(" + a.text + " " + op + " " + b.text + ")", a.traits | b.traits}
}

// files writes the policy as a project, with some text after each reversal.
func (p *randomPolicy) files(t *testing.T, afterReversal string) string {
	directed := []string{"a -> a", "a -> b", "b -> a", "b -> b"}
	labels := map[string][]string{"q": directed, "w": directed, "s": {"a <-> a", "a <-> b", "b <-> b"}, "is": directed}
	model, header := map[string]any{"types": []string{"a", "b"}, "labels": labels}, "from,label,to"
	if p.language != firstLanguage {
		header += ",expires,condition,params"
		model["conditions"] = map[string]any{"is-true": map[string]any{"params": map[string]string{"x": "bool"}, "cel": "x"}}
		labels["w"] = slices.Concat(directed, []string{"a:* -> a", "a:* -> b"})
		for label, pairs := range maps.Clone(labels) {
			for _, pair := range pairs {
				labels[label] = append(slices.Clip(labels[label]), pair+" with is-true")
			}
		}
	}
	config := Must(json.Marshal(map[string]any{
		"version": 1, "model": model, "policy": p.policy, "relationships": []string{"relationships.csv"}, "decision_timeout": "30s",
		"api":       map[string]string{"listen": "127.0.0.1:0", "admin_token_file": "admin.token"},
		"ext_authz": map[string]string{"listen": "127.0.0.1:0"},
	}))(t)
	return Dir(t, map[string]string{
		"sidecar.yaml":      strings.ReplaceAll(string(config), afterEachReversal, afterReversal),
		"relationships.csv": header + "\n" + strings.Join(p.relationships, "\n") + "\n",
		"admin.token":       adminToken,
	})
}

func serveProgram(t *testing.T, program, dir string) sidecar {
	s := sidecar{Must(harness.StartSidecar(program, dir))(t), t, dir}
	t.Cleanup(func() { s.Stop(syscall.SIGKILL) })
	return s
}

// A triple is a subject, an action and an object.
type triple [3]string

func everyTriple(entities, actions []string) (all []triple) {
	for _, subject := range entities {
		for _, action := range actions {
			for _, object := range entities {
				all = append(all, triple{subject, action, object})
			}
		}
	}
	return all
}

// A ruling is what every release says of a decision.
type ruling struct {
	Outcome    string
	Principals []string
}

func (r ruling) equal(other ruling) bool {
	return r.Outcome == other.Outcome && slices.Equal(r.Principals, other.Principals)
}

// evaluateAll decides in order. Its context says whether those are dry runs.
func (s sidecar) evaluateAll(triples []triple, context map[string]any) (all []ruling) {
	const maxBatch = 1000
	entity := func(name string) map[string]string { return map[string]string{"type": name[:1], "id": name[2:]} }
	for batch := range slices.Chunk(triples, maxBatch) {
		var items []any
		for _, q := range batch {
			action := map[string]string{"name": q[1]}
			items = append(items, map[string]any{"subject": entity(q[0]), "action": action, "resource": entity(q[2])})
		}
		body := Must(json.Marshal(map[string]any{"evaluations": items, "context": context}))(s.t)
		reply := decode[struct{ Evaluations []struct{ Context ruling } }](s.t, s.admin("POST /access/v1/evaluations", string(body)))
		for _, item := range reply.Evaluations {
			all = append(all, item.Context)
		}
	}
	Equal(s.t, len(all), len(triples))
	return all
}

var asDryRuns, forReal = map[string]any{"dry_run": true}, map[string]any{"dry_run": false}
