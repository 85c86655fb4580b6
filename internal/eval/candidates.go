package eval

import (
	"context"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

// A Search asks which entities of a type are permitted at one end of a request.
type Search struct {
	Request
	Sought End // SubjectEnd or ObjectEnd
	Type   string
}

// A finder collects a search's candidates. It may collect too many, but never too few: a permit needs
// an allow rule, and so every Match condition of one of the rules for its principal.
type finder struct {
	Matcher
	policy *Policy
	view   *graph.View
	sought End
	prefix string // "type:"

	named map[string]bool // by the request's contextual relationships

	found    []string
	foundAll bool
	// skippedUnknown means that an entity was left out only because it has no edges.
	skippedUnknown bool
}

// Candidates returns the known entities that a search might permit, in any order and perhaps more than once.
// The footprint has the changes that could add to them.
func (p *Policy) Candidates(ctx context.Context, view *graph.View, search Search) (found []string, footprint graph.Footprint, err error) {
	if err := p.Model.CheckType(search.Type); err != nil {
		return nil, footprint, invalid(string(search.Sought), err)
	}
	given, givenEnd := search.Subject, SubjectEnd
	if search.Sought == SubjectEnd {
		given, givenEnd = search.Object, ObjectEnd
	}
	if err := p.Model.CheckEntity(given); err != nil {
		return nil, footprint, invalid(string(givenEnd), err)
	}
	plan, err := p.PlanFor(search.Action)
	if err != nil {
		return nil, footprint, err
	}
	s, err := p.searcher(ctx, view, &search.Request)
	if err != nil {
		return nil, footprint, err
	}
	defer s.Release()

	f := &finder{policy: p, view: view, sought: search.Sought, prefix: search.Type + ":", named: map[string]bool{}}
	// Only conditions without the sought end are tested, so one node can stand for both.
	f.Matcher = Matcher{Searcher: s, Subject: s.Node(given), Object: s.Node(given)}
	for _, e := range search.Contextual {
		if e.Expires.IsZero() || view.Clock.Now().Before(e.Expires) {
			f.named[e.From], f.named[e.To] = true, true
		}
	}
	principals := f.allowedPrincipals(plan, given)
	for i := range p.Principals {
		rule := &p.Principals[i]
		if !principals[rule.Name] || f.foundAll {
			continue
		}
		if err := f.addMatches(rule); err != nil {
			return nil, footprint, err
		}
	}
	// In these two cases an entity becomes a candidate with its first edge of any kind, which no footprint can list.
	if f.foundAll || f.skippedUnknown {
		s.Footprint.Fleeting = true
	}
	footprint, s.Footprint = s.Footprint, graph.Footprint{} // the searcher's next user must not write to it
	return f.found, footprint, nil
}

// allowedPrincipals returns those that some rule could allow. A rule for one object needs no walk.
func (f *finder) allowedPrincipals(plan *Plan, given string) map[string]bool {
	principals := map[string]bool{}
	for _, r := range plan.Rules {
		switch {
		case !r.Allows():
		case f.sought == SubjectEnd:
			principals[r.Principal] = principals[r.Principal] || r.Object.Fits(given)
		case r.Object.Entity != "":
			f.add(f.Node(r.Object.Entity))
		case r.Object.Fits(f.prefix):
			principals[r.Principal] = true
		}
	}
	return principals
}

// addMatches adds the shortest list that one of the rule's conditions leads to from a known entity.
func (f *finder) addMatches(rule *PrincipalRule) error {
	matches, err := f.Satisfies(f.withoutSought(rule.Match), f.withoutSought(rule.Unless))
	if !matches && !IsUnknown(err) {
		return err
	}
	var fewest []graph.Node
	anchored := false
	for _, c := range rule.Match {
		direction, start := walk.Forward, c.From
		if c.From == f.sought {
			direction, start = walk.Backward, c.To
		}
		if !c.Touches(f.sought) || start == f.sought || start == AnyEnd {
			continue
		}
		reached, err := f.Candidates(c.Program, direction, f.NodeAt(start))
		if err != nil {
			return err
		}
		if !anchored || len(reached) < len(fewest) {
			fewest, anchored = reached, true
		}
	}
	for _, n := range fewest {
		f.add(n)
	}
	if !anchored {
		f.addAll()
	}
	return nil
}

func (f *finder) withoutSought(conditions []Condition) []Condition {
	return slices.DeleteFunc(slices.Clone(conditions), func(c Condition) bool { return c.Touches(f.sought) })
}

// addAll is for a rule with no walk from a known entity to the sought one.
func (f *finder) addAll() {
	f.found, f.foundAll = nil, true
	for n := range f.view.Nodes() {
		f.add(n)
	}
	for _, entities := range [...]map[string]bool{f.policy.Entities, f.named} {
		for entity := range entities {
			f.add(f.Node(entity))
		}
	}
}

func (f *finder) add(n graph.Node) {
	name := f.Name(n)
	if !strings.HasPrefix(name, f.prefix) {
		return
	}
	if f.view.HasEdges(n) || f.policy.Entities[name] || f.named[name] {
		f.found = append(f.found, name)
	} else {
		f.skippedUnknown = true
	}
}
