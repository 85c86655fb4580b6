package pdp_test

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// This extends the reference evaluator to &, -, all, recursion, wildcards and terms. It works
// out each path as a whole table of three-valued truths, straight from the manual's definitions.

type truth uint8

const (
	no truth = iota
	maybe
	yes
)

func truthOf(holds bool) truth {
	if holds {
		return yes
	}
	return no
}

const wild = "w" // the label under which a:* is a wildcard

// The universe is the entities that random edges join.
var universe = [...]string{"a:1", "a:2", "a:*", "b:1", "b:2"}

// The domain adds entities that are in no edge. A wildcard stands for endlessly many of those,
// but three are as good as any number, as no operator speaks of more than three entities at once.
var domain = append(universe[:], "a:new", "a:other", "a:third")

const wildcard, unknownEntity = 2, len(universe) // indexes into the domain

type table [len(universe) + 3][len(universe) + 3]truth

func tabulate(cell func(u, v int) truth) (t table) {
	for u := range t {
		for v := range t {
			t[u][v] = cell(u, v)
		}
	}
	return t
}

func (t table) or(other table) table {
	return tabulate(func(u, v int) truth { return max(t[u][v], other[u][v]) })
}

func (t table) reversed() table { return tabulate(func(u, v int) truth { return t[v][u] }) }

func (t table) then(next table) (joined table) {
	for u := range t {
		for x, first := range t[u] {
			for v := 0; v < len(t) && first != no; v++ {
				joined[u][v] = max(joined[u][v], min(first, next[x][v]))
			}
		}
	}
	return joined
}

// shared gives each entity of the type a the edges of a:*, if that is a wildcard under the label.
func (t table) shared(label string) (each table) {
	for u, entity := range domain {
		if label == wild && strings.HasPrefix(entity, "a:") {
			each[u] = t[wildcard]
		}
	}
	return each
}

var identity = tabulate(func(u, v int) truth { return truthOf(u == v) })

// A held edge is one copy. The only condition is x < limit.
type held struct {
	pip.Edge
	unknown bool // its expiry cannot be read
}

// A scene is all that one request sees.
type scene struct {
	copies []held
	now    time.Time
	params map[string]any
	named  map[string]table
}

// edges returns where a label has an edge that has not expired, and where one holds.
func (s scene) edges(label string) (present, holds table) {
	for _, c := range s.copies {
		if c.Label != label || !c.Expires.IsZero() && !s.now.Before(c.Expires) {
			continue
		}
		there, met := yes, yes
		if c.unknown {
			there = maybe
		}
		if c.Condition != "" {
			x, hasX := cmp.Or(c.Params["x"], s.params["x"]).(int)
			limit, hasLimit := cmp.Or(c.Params["limit"], s.params["limit"]).(int)
			if met = truthOf(x < limit); !hasX || !hasLimit {
				met = maybe
			}
		}
		u, v := slices.Index(universe[:], c.From), slices.Index(universe[:], c.To)
		present[u][v], holds[u][v] = max(present[u][v], there), max(holds[u][v], min(there, met))
	}
	if label == symmetric {
		return present.or(present.reversed()), holds.or(holds.reversed())
	}
	return present, holds
}

func (s scene) table(p *path) table {
	switch p.op {
	case "self":
		return identity
	case "name":
		return s.named[p.label]
	case "label":
		_, t := s.edges(p.label)
		return t.or(t.shared(p.label))
	case "all":
		return s.every(p)
	}
	a := s.table(p.a)
	switch p.op {
	case "^":
		return a.reversed()
	case "?":
		return a.or(identity)
	case "+", "*":
		for before := (table{}); a != before; {
			before, a = a, a.or(a.then(a))
		}
		if p.op == "*" {
			return a.or(identity)
		}
		return a
	}
	b := s.table(p.b)
	switch p.op {
	case "|":
		return a.or(b)
	case "&":
		return tabulate(func(u, v int) truth { return min(a[u][v], b[u][v]) })
	case "-":
		return tabulate(func(u, v int) truth { return min(a[u][v], yes-b[u][v]) })
	}
	return a.then(b)
}

// every is all( ): some branch leads from u to v, and so does one for each edge under a branch's last step.
func (s scene) every(p *path) (whole table) {
	for _, branch := range p.branches() {
		whole = whole.or(s.table(branch))
	}
	for _, branch := range p.branches() {
		_, step := branch.split()
		var prefixes table
		for _, other := range p.branches() {
			if prefix, last := other.split(); sameStep(step, last) {
				prefixes = prefixes.or(s.table(prefix))
			}
		}
		present, met := s.edges(step.label)
		if step.op == "^" {
			whole = whole.covering(prefixes, present.reversed(), met.reversed())
			whole = whole.covering(prefixes, present.shared(step.label).reversed(), met.shared(step.label).reversed())
			continue
		}
		if step.label == wild {
			// The start of a wildcard's edge is always someone else.
			prefixes[wildcard][wildcard] = prefixes[wildcard][unknownEntity]
		}
		whole = whole.covering(prefixes, present, met)
	}
	return whole
}

// covering keeps the pairs (u, v) where each edge into v meets its condition, and starts where prefixes lead from u.
func (t table) covering(prefixes, present, met table) table {
	for x := range t {
		for v, there := range present[x] {
			for u := 0; u < len(t) && there != no; u++ {
				t[u][v] = min(t[u][v], max(yes-there, min(met[x][v], prefixes[u][x])))
			}
		}
	}
	return t
}

// split takes a branch of all( ), which is "prefix ; step" or only a step.
func (p *path) split() (prefix, step *path) {
	if p.op == ";" {
		return p.a, p.b
	}
	return &path{op: "self"}, p
}

func sameStep(a, b *path) bool { return a.label == b.label && (a.op == b.op || a.label == symmetric) }

// strata lists the named paths. Those of one stratum may use each other, and any before them.
var strata = [][]string{{"n0"}, {"n1", "n2"}}

// solve gives each named path its least fixed point.
func (s *scene) solve(w world) {
	s.named = map[string]table{}
	for _, names := range strata {
		for changed := true; changed; {
			changed = false
			for _, name := range names {
				next := s.table(w.trees[w.spec.Paths[name]])
				changed, s.named[name] = changed || next != s.named[name], next
			}
		}
	}
}

func (s scene) condition(w world, r pdp.Request, c pdp.Condition) truth {
	at := func(end string) int {
		return slices.Index(domain, cmp.Or(map[string]string{"subject": r.Subject, "object": r.Object}[end], end))
	}
	row := s.table(w.trees[c.Path])[at(cmp.Or(c.From, "subject"))]
	if c.To == "any" {
		return slices.Max(row[:])
	}
	return row[at(cmp.Or(c.To, "object"))]
}

// answer tries every way in which the unknown principal rules could turn out.
func (s scene) answer(w world, r pdp.Request) answer {
	var rules []truth
	for _, rule := range w.spec.Principals {
		needed := w.spec.Matching != "as-needed" || w.effect(r, []string{rule.Name}) != pdp.NotApplicable
		holds := truthOf(needed)
		for _, c := range rule.Match {
			holds = min(holds, s.condition(w, r, c))
		}
		for _, c := range rule.Unless {
			holds = min(holds, yes-s.condition(w, r, c))
		}
		rules = append(rules, holds)
	}
	var first answer
	for guess := range 1 << len(rules) {
		var principals []string
		for i, rule := range w.spec.Principals {
			if (rules[i] == yes || rules[i] == maybe && guess>>i&1 == 1) && !slices.Contains(principals, rule.Name) {
				principals = append(principals, rule.Name)
			}
		}
		if w.spec.Matching == "first-match" {
			principals = principals[:min(1, len(principals))]
		}
		if outcome := w.effect(r, principals); guess == 0 {
			first = answer{outcome, strings.Join(principals, ",")}
		} else if outcome != first.Outcome {
			return answer{}
		}
	}
	return first
}

// wall returns the object's owners and their competitors, and whether all that they rest on is known.
// Only an entity that has a name can be an owner or a class.
func (s scene) wall(w world, object string) (owners, competitors []string, known bool) {
	named := tabulate(func(u, v int) truth { return truthOf(u == v && u < len(universe)) })
	owner := s.table(w.trees[w.spec.ChineseWalls[0].Owner]).then(named)
	class := named.then(s.table(w.trees[w.spec.ChineseWalls[0].Class])).then(named)
	competes := class.then(class.reversed())
	row := owner[slices.Index(universe[:], object)]
	known = !slices.Contains(row[:], maybe)
	for x, owns := range row {
		if owns != yes {
			continue
		}
		owners, known = append(owners, universe[x]), known && !slices.Contains(class[x][:], maybe) && !slices.Contains(competes[x][:], maybe)
		for y := range universe {
			if y != x && competes[x][y] == yes {
				competitors = append(competitors, universe[y])
			}
		}
	}
	return owners, competitors, known
}
