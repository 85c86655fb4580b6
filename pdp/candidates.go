package pdp

import (
	"context"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

// A finder collects entities that might be permitted at the sought end of a request.
// It may collect too many, but never too few: a permit needs an allow rule, and so
// every Match condition of one of the rules for its principal.
type finder struct {
	matcher
	policy *Policy
	view   *graph.View
	sought end
	prefix string // "type:"

	named map[string]bool // by the request's contextual relationships

	found       []string
	foundAll    bool
	metStranger bool
}

// candidates also fills in a footprint with the changes that could add to them.
func (p *Policy) candidates(ctx context.Context, view *graph.View, request Request, sought end, typ string, footprint *graph.Footprint) ([]string, error) {
	if err := p.model.CheckType(typ); err != nil {
		return nil, invalid(string(sought), err)
	}
	given, givenEnd := request.Subject, subjectEnd
	if sought == subjectEnd {
		given, givenEnd = request.Object, objectEnd
	}
	if err := p.model.CheckEntity(given); err != nil {
		return nil, invalid(string(givenEnd), err)
	}
	plan, err := p.planFor(request.Action)
	if err != nil {
		return nil, err
	}
	s, err := p.searcher(ctx, view, &request)
	if err != nil {
		return nil, err
	}
	defer s.Release()
	// Only conditions without the sought end are tested, so one node can stand for both.
	f := &finder{matcher: matcher{Searcher: s, subject: s.Node(given), object: s.Node(given)}, policy: p, view: view, sought: sought, prefix: typ + ":"}

	f.named = map[string]bool{}
	for _, e := range request.Contextual {
		if e.Expires.IsZero() || view.Clock.Now().Before(e.Expires) {
			f.named[e.From], f.named[e.To] = true, true
		}
	}
	principals := f.allowedPrincipals(plan, given)
	for i := range p.principals {
		if rule := &p.principals[i]; principals[rule.name] && !f.foundAll {
			if err := f.addMatches(rule); err != nil {
				return nil, err
			}
		}
	}
	// Where an entity need not have been reached by an edge, its first edge of any kind makes it known.
	s.Footprint.Fleeting = s.Footprint.Fleeting || f.foundAll || f.metStranger
	*footprint, s.Footprint = s.Footprint, graph.Footprint{}
	return f.found, nil
}

// allowedPrincipals returns those that some rule could allow. A rule for one object needs no walk.
func (f *finder) allowedPrincipals(plan *plan, given string) map[string]bool {
	principals := map[string]bool{}
	for _, r := range plan.rules {
		switch {
		case r.effect != Permit:
		case f.sought == subjectEnd:
			principals[r.principal] = principals[r.principal] || r.object.fits(given)
		case r.object.entity != "":
			f.add(f.Node(r.object.entity))
		case r.object.fits(f.prefix):
			principals[r.principal] = true
		}
	}
	return principals
}

func (f *finder) addMatches(rule *principalRule) error {
	touches := func(c condition) bool { return c.from == f.sought || c.to == f.sought }
	holds, err := f.satisfies(slices.DeleteFunc(slices.Clone(rule.match), touches), slices.DeleteFunc(slices.Clone(rule.unless), touches))
	if !holds && !isUnknown(err) {
		return err
	}
	var fewest []graph.Node
	anchored := false
	for _, c := range rule.match {
		direction, start := walk.Forward, c.from
		if c.from == f.sought {
			direction, start = walk.Backward, c.to
		}
		if !touches(c) || start == f.sought || start == anyEnd {
			continue
		}
		reached, err := f.Candidates(c.program, direction, f.node(start))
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

// addAll is for a rule with no walk from a known entity to the sought one.
func (f *finder) addAll() {
	f.found, f.foundAll = nil, true
	for n := range f.view.Nodes() {
		f.add(n)
	}
	for _, entities := range [...]map[string]bool{f.policy.entities, f.named} {
		for entity := range entities {
			f.add(f.Node(entity))
		}
	}
}

func (f *finder) add(n graph.Node) {
	if name := f.Name(n); strings.HasPrefix(name, f.prefix) && (f.view.HasEdges(n) || f.policy.entities[name] || f.named[name]) {
		f.found = append(f.found, name)
	} else if strings.HasPrefix(name, f.prefix) {
		f.metStranger = true
	}
}
