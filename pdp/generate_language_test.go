package pdp_test

import (
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var (
	epoch     = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	termModel = pip.Model{
		Types:      []string{"a", "b"},
		Conditions: map[string]pip.Condition{"c": {Params: map[string]string{"x": "int", "limit": "int"}, CEL: "x < limit"}},
		Labels: map[string][]string{
			"q": withAndWithout(randomModel.Labels["q"]...), "r": withAndWithout(randomModel.Labels["r"]...),
			symmetric: withAndWithout(randomModel.Labels[symmetric]...), "is": {"a -> a", "b -> b"},
			wild: withAndWithout(append([]string{"a:* -> a", "a:* -> b"}, randomModel.Labels["q"]...)...),
		},
	}
)

func withAndWithout(pairs ...string) (all []string) {
	for _, pair := range pairs {
		all = append(all, pair, pair+" with c")
	}
	return all
}

// richTree may use the names in lower anywhere, and those in own only where a path may use itself.
func (g generator) richTree(depth int, lower, own []string) *path {
	if depth == 0 || g.IntN(6) == 0 {
		switch roll := g.IntN(12); {
		case roll < 6 && len(own) > 0:
			return &path{op: "name", label: g.pick(own...)}
		case roll < 3 && len(lower) > 0:
			return &path{op: "name", label: g.pick(lower...)}
		case roll == 11:
			return &path{op: "self"}
		}
		return &path{op: "label", label: g.pick("q", "r", symmetric, wild)}
	}
	op := g.pick(";", ";", ";", "|", "|", "|", "&", "&", "-", "-", "all", "all", "^", "+", "*", "?", "twice", "twice")
	switch op {
	case "twice":
		return g.twice(g.richTree(g.IntN(depth), lower, nil))
	case "all":
		all := &path{op: op, a: g.branch(depth-1, lower, own)}
		if g.IntN(2) == 0 {
			all.b = g.branch(depth-1, lower, own)
		}
		return all
	}
	left, right := own, own
	if slices.Contains([]string{"^", "+", "*"}, op) {
		left = nil
	} else if op == ";" || op == "-" {
		right = nil
	}
	return &path{op: op, a: g.richTree(depth-1, lower, left), b: g.richTree(depth-1, lower, right)}
}

// twice uses one part in two places, where the compiler may try to share it. Independent choices seldom do that.
func (g generator) twice(part *path) *path {
	use := func() *path {
		if op := g.pick("", "", "^", "^", "*"); op != "" {
			return &path{op: op, a: part}
		}
		return part
	}
	return &path{op: g.pick(";", ";", ";", "|"), a: use(), b: use()}
}

// branch makes one for all( ).
func (g generator) branch(depth int, lower, own []string) *path {
	step := &path{op: "label", label: g.pick("q", "r", symmetric, wild, wild)}
	if g.IntN(2) == 0 {
		step = &path{op: "^", label: step.label, a: step}
	}
	if g.IntN(6) == 0 {
		return step
	}
	return &path{op: ";", a: g.richTree(depth, lower, own), b: step}
}

func (g generator) richSpec() pdp.Spec {
	spec := pdp.Spec{
		Matching: g.pick("all-match", "as-needed", "first-match"), Conflict: g.pick("deny-override", "allow-override", "first-match"),
		Paths: map[string]string{},
	}
	var names []string
	for _, stratum := range strata {
		for _, name := range stratum {
			spec.Paths[name] = g.text(&path{op: "|", a: g.richTree(1, names, nil), b: g.richTree(3, names, stratum)})
		}
		names = append(names, stratum...)
	}
	conditions := func(count int) (list []pdp.Condition) {
		for range count {
			c := pdp.Condition{Path: g.text(g.richTree(g.IntN(3), names, names))}
			if g.IntN(4) == 0 {
				c.From, c.To = g.pick("subject", "object", g.entity()), g.pick("subject", "object", "any", g.entity())
			}
			list = append(list, c)
		}
		return list
	}
	if g.IntN(4) == 0 {
		spec.ChineseWalls = []pdp.ChineseWall{{Name: "w", Owner: g.text(g.richTree(2, names, nil)), Class: g.text(g.richTree(2, names, nil))}}
	}
	for range 1 + g.IntN(3) {
		spec.Principals = append(spec.Principals, pdp.PrincipalRule{Name: g.pick("p0", "p1", "p2"), Match: conditions(1 + g.IntN(4)/3), Unless: conditions(g.IntN(4) / 3)})
	}
	for range 2 + g.IntN(3) {
		spec.Rules = append(spec.Rules, pdp.Rule{
			Principal: spec.Principals[g.IntN(len(spec.Principals))].Name, Object: g.pick("*", "*", "*", "b:*"),
			Actions: strings.Fields(g.pick("*", "*", "x", "y")), Effect: g.pick("allow", "allow", "allow", "deny"),
		})
	}
	return spec
}

func (g generator) entity() string { return g.pick(universe[:]...) }

func (g generator) instant() time.Time { return epoch.Add(time.Duration(g.IntN(4)) * time.Minute) }

func (g generator) params() map[string]any {
	params := map[string]any{}
	for _, name := range []string{"x", "limit"} {
		if g.IntN(3) > 0 {
			params[name] = 1 + g.IntN(3)
		}
	}
	return params
}

func (g generator) termEdges(count int) (list []pip.Edge) {
	for range count {
		e := pip.Edge{Relationship: pip.Relationship{From: g.entity(), Label: g.pick("q", "r", symmetric, wild), To: g.entity()}}
		if g.IntN(4) == 0 {
			e.Expires = g.instant()
		}
		if g.IntN(4) == 0 {
			e.Condition, e.Params = "c", g.params()
		}
		list = append(list, e)
	}
	return list
}

// fileCopies adds to copies, and now and then gives an edge a second one.
func (g generator) fileCopies(copies []held, count int) []held {
	copies = slices.Clone(copies)
	for _, e := range g.termEdges(count) {
		if len(copies) > 0 && g.IntN(4) == 0 {
			e.Relationship = copies[g.IntN(len(copies))].Relationship
		}
		copies = append(copies, held{e, g.IntN(16) == 0})
	}
	return copies
}

func (g generator) termRequest() pdp.Request {
	r := pdp.Request{Subject: g.pick(universe[:3]...), Object: g.pick(universe[1:]...), Action: g.pick("x", "y"), Params: g.params()}
	switch g.IntN(12) {
	case 0:
		r.Contextual = g.termEdges(1 + g.IntN(2))
	case 1:
		r.Relationships = []pip.Relationship{g.termEdges(1)[0].Relationship}
	}
	return r
}
