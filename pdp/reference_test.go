package pdp_test

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// The reference evaluator follows the paper's definitions to the letter. It shares
// no code with the engine, not even the parser: a path is a tree that prints itself.

type path struct {
	op    string // "label", "name", "self", "all", or an operator
	label string
	a, b  *path
}

func (p *path) String() string {
	switch p.op {
	case "label", "name":
		return p.label
	case "self":
		return p.op
	case "all":
		if p.b == nil {
			return "all(" + p.a.String() + ")"
		}
		return "all(" + p.a.String() + " | " + p.b.String() + ")"
	case ";", "|", "&", "-":
		return "(" + p.a.String() + " " + p.op + " " + p.b.String() + ")"
	case "^":
		return "(^" + p.a.String() + ")"
	}
	return "(" + p.a.String() + p.op + ")"
}

// branches returns the one or two parts of an operator.
func (p *path) branches() []*path {
	if p.b == nil {
		return []*path{p.a}
	}
	return []*path{p.a, p.b}
}

type edgeSet = map[pip.Relationship]bool

// A world is a system graph, with its history among its edges, and a policy.
type world struct {
	spec  pdp.Spec
	trees map[string]*path // for each path in spec, by its text
	edges edgeSet
}

func isHistory(e pip.Relationship) bool { return strings.Contains(e.Label, "(") }

// satisfies is the paper's G, u, v ⊨ π.
func (w world) satisfies(u, v string, p *path) bool {
	switch p.op {
	case "self":
		return u == v
	case "label":
		if kind, wild := strings.CutSuffix(p.label, "(*)"); wild {
			return slices.ContainsFunc(actions, func(a string) bool { return w.edges[pip.Relationship{From: u, Label: kind + "(" + a + ")", To: v}] })
		}
		return w.edges[pip.Relationship{From: u, Label: p.label, To: v}] || p.label == symmetric && w.edges[pip.Relationship{From: v, Label: p.label, To: u}]
	case "^":
		return w.satisfies(v, u, p.a)
	case "|":
		return w.satisfies(u, v, p.a) || w.satisfies(u, v, p.b)
	case ";":
		return slices.ContainsFunc(entities, func(x string) bool { return w.satisfies(u, x, p.a) && w.satisfies(x, v, p.b) })
	case "?":
		return u == v || w.satisfies(u, v, p.a)
	}
	// π⁺ is the least fixed point of π or π ; π⁺.
	reached := map[string]bool{}
	for todo := []string{u}; len(todo) > 0; todo = todo[1:] {
		for _, x := range entities {
			if !reached[x] && w.satisfies(todo[0], x, p.a) {
				reached[x], todo = true, append(todo, x)
			}
		}
	}
	return reached[v] || p.op == "*" && u == v
}

func (w world) holds(r pdp.Request, c pdp.Condition) bool {
	ends := map[string]string{"subject": r.Subject, "object": r.Object}
	from, to := cmp.Or(c.From, "subject"), cmp.Or(c.To, "object")
	return c.Path == "always" || slices.ContainsFunc(entities, func(x string) bool {
		return (to == "any" || x == cmp.Or(ends[to], to)) && w.satisfies(cmp.Or(ends[from], from), x, w.trees[c.Path])
	})
}

func (w world) principals(r pdp.Request) (matched []string) {
	for _, rule := range w.spec.Principals {
		holds := func(c pdp.Condition) bool { return w.holds(r, c) }
		fails := func(c pdp.Condition) bool { return !holds(c) }
		if !slices.ContainsFunc(rule.Match, fails) && !slices.ContainsFunc(rule.Unless, holds) && !slices.Contains(matched, rule.Name) {
			matched = append(matched, rule.Name)
		}
	}
	if w.spec.Matching == "first-match" {
		return matched[:min(1, len(matched))]
	}
	return matched
}

func fits(pattern, object string) bool {
	typ, _, _ := strings.Cut(object, ":")
	return pattern == "*" || pattern == typ+":*" || pattern == object
}

func (w world) effect(r pdp.Request, principals []string) pdp.Outcome {
	var effects []pdp.Outcome
	for _, rule := range w.spec.Rules {
		if slices.Contains(principals, rule.Principal) && fits(rule.Object, r.Object) && (rule.Actions[0] == "*" || slices.Contains(rule.Actions, r.Action)) {
			effects = append(effects, map[string]pdp.Outcome{"allow": pdp.Permit, "deny": pdp.Deny}[rule.Effect])
		}
	}
	switch strategy := cmp.Or(w.spec.Conflict, "deny-override"); {
	case len(effects) == 0:
		return pdp.NotApplicable
	case strategy == "deny-override" && slices.Contains(effects, pdp.Deny):
		return pdp.Deny
	case strategy == "allow-override" && slices.Contains(effects, pdp.Permit):
		return pdp.Permit
	}
	return effects[0]
}

// constraints returns whether they deny, and the interest edges of a permit.
func (w world) constraints(r pdp.Request) (deny bool, interests []pip.Relationship) {
	edge := func(kind, argument, to string) pip.Relationship {
		return pip.Relationship{From: r.Subject, Label: kind + "(" + argument + ")", To: to}
	}
	for _, duty := range w.spec.SeparationOfDuty {
		for _, other := range duty.Actions {
			deny = deny || fits(duty.Object, r.Object) && slices.Contains(duty.Actions, r.Action) && other != r.Action && w.edges[edge("allowed", other, r.Object)]
		}
	}
	for _, wall := range w.spec.ChineseWalls {
		for _, owner := range entities {
			if !w.satisfies(r.Object, owner, w.trees[wall.Owner]) {
				continue
			}
			deny, interests = deny || w.edges[edge("blocked", wall.Name, owner)], append(interests, edge("interested", wall.Name, owner))
			for _, other := range entities {
				if other != owner && slices.ContainsFunc(entities, func(class string) bool {
					return w.satisfies(owner, class, w.trees[wall.Class]) && w.satisfies(other, class, w.trees[wall.Class])
				}) {
					deny, interests = deny || w.edges[edge("interested", wall.Name, other)], append(interests, edge("blocked", wall.Name, other))
				}
			}
		}
	}
	return deny, interests
}

func (w world) related(entity string) bool {
	for e := range w.edges {
		if !isHistory(e) && (e.From == entity || e.To == entity) {
			return true
		}
	}
	return false
}

type answer struct {
	Outcome    pdp.Outcome
	Principals string
}

func answerOf(d pdp.Decision) answer { return answer{d.Outcome, strings.Join(d.Principals, ",")} }

// decide returns the answer, and the world after it.
func (w world) decide(r pdp.Request) (answer, world) {
	seen := w.with(r.Relationships, nil)
	principals := seen.principals(r)
	outcome := seen.effect(r, principals)
	var history []pip.Relationship
	if outcome == pdp.Permit {
		deny, interests := seen.constraints(r)
		if deny || r.PostCheck != nil && !passes(r.Object, principals) {
			outcome = pdp.Deny
		} else {
			history = append(slices.Clone(interests), pip.Relationship{From: r.Subject, Label: "allowed(" + r.Action + ")", To: r.Object})
		}
	}
	if outcome != pdp.Permit && w.related(r.Subject) && w.related(r.Object) {
		history = append(history, pip.Relationship{From: r.Subject, Label: "denied(" + r.Action + ")", To: r.Object})
	}
	if !r.DryRun {
		w = w.with(history, nil)
	}
	return answer{outcome, strings.Join(principals, ",")}, w
}

func (w world) with(add, remove []pip.Relationship) world {
	w.edges = maps.Clone(w.edges)
	for _, e := range remove {
		if delete(w.edges, e); e.Label == symmetric {
			delete(w.edges, pip.Relationship{From: e.To, Label: e.Label, To: e.From})
		}
	}
	for _, e := range add {
		w.edges[e] = true
	}
	return w
}

func (w world) history() edgeSet {
	history := maps.Clone(w.edges)
	maps.DeleteFunc(history, func(e pip.Relationship, _ bool) bool { return !isHistory(e) })
	return history
}

// erase returns the world without the history that starts at an entity.
func (w world) erase(from string) world {
	w.edges = maps.Clone(w.edges)
	maps.DeleteFunc(w.edges, func(e pip.Relationship, _ bool) bool { return isHistory(e) && e.From == from })
	return w
}
