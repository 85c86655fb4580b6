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

var universe = [...]string{"a:1", "a:2", "a:*", "b:1", "b:2"}

type table [len(universe)][len(universe)]truth

func tabulate(cell func(u, v int) truth) (t table) {
	for u := range universe {
		for v := range universe {
			t[u][v] = cell(u, v)
		}
	}
	return t
}

func (t table) or(other table) table {
	return tabulate(func(u, v int) truth { return max(t[u][v], other[u][v]) })
}

func (t table) reversed() table { return tabulate(func(u, v int) truth { return t[v][u] }) }

func (t table) then(next table) table {
	return tabulate(func(u, v int) (best truth) {
		for x := range universe {
			best = max(best, min(t[u][x], next[x][v]))
		}
		return best
	})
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
		return tabulate(func(u, v int) truth {
			if p.label == wild && strings.HasPrefix(universe[u], "a:") {
				return max(t[u][v], t[slices.Index(universe[:], "a:*")][v])
			}
			return t[u][v]
		})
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
		for range universe {
			a = a.or(a.then(a))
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

// every is all(a | b), where each of the two is "prefix ; step".
func (s scene) every(p *path) table {
	whole := s.table(p.a).or(s.table(p.b))
	for _, branch := range []*path{p.a, p.b} {
		var prefixes table
		for _, other := range []*path{p.a, p.b} {
			if sameStep(branch.b, other.b) {
				prefixes = prefixes.or(s.table(other.a))
			}
		}
		present, holds := s.edges(branch.b.label)
		if branch.b.op == "^" {
			present, holds = present.reversed(), holds.reversed()
		}
		whole = tabulate(func(u, v int) truth {
			result := whole[u][v]
			for x := range universe {
				result = min(result, max(yes-present[x][v], min(holds[x][v], prefixes[u][x])))
			}
			return result
		})
	}
	return whole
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
		return slices.Index(universe[:], cmp.Or(map[string]string{"subject": r.Subject, "object": r.Object}[end], end))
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
func (s scene) wall(w world, object string) (owners, competitors []string, known bool) {
	owner, class := s.table(w.trees[w.spec.ChineseWalls[0].Owner]), s.table(w.trees[w.spec.ChineseWalls[0].Class])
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
