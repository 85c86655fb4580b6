package pdp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
)

// A lister lists grants without deciding each one. From a subject it walks each condition once, and
// so sorts the objects into groups for which every condition has the same value. It then decides one object
// of each group in the ordinary way. Only constraints, the post-check and doubts are taken object by object.
type lister struct {
	*trial
	ctx               context.Context
	subjects, objects objectPattern
	plans             map[string]*plan
	known             map[graph.Node]bool // though they have no edge here

	grouping
	idle   bool // the subject in hand can have no grant
	grants []ask.Grant
}

// NewLister takes a view that has a policy.
// Its signature holds an internal type, so it is outside the compatibility promise.
func NewLister(ctx context.Context, view *graph.View, listing ask.Listing) (ask.Lister, error) {
	l := &lister{
		trial: newTrial(view, listing.Unknowns), ctx: ctx, subjects: patternOf(listing.Subject), objects: patternOf(listing.Object),
		plans: map[string]*plan{}, known: map[graph.Node]bool{},
	}
	for _, action := range listing.Actions {
		if l.plans[action] = l.policy.plans[action]; l.plans[action] == nil {
			l.plans[action] = l.policy.newPlan(action)
		}
	}
	mention := func(entity string) {
		if n := l.draft.Mention(entity); !l.draft.HasEdges(n) {
			l.known[n] = true
		}
	}
	named := slices.Collect(maps.Keys(l.policy.entities))
	if other := listing.Beside; other != nil {
		named = slices.AppendSeq(named, maps.Keys(other.Setup.Policy.(*Policy).entities))
		for n := range other.Nodes() {
			if other.HasEdges(n) {
				mention(other.Name(n))
			}
		}
	}
	if listing.Strangers {
		for _, typ := range l.policy.model.Types {
			named = append(named, typ+":"+schema.Any)
		}
	}
	slices.Sort(named)
	for _, entity := range named {
		mention(entity)
	}
	if l.objects.entity != "" {
		l.draft.Mention(l.objects.entity)
		return l, nil
	}
	return l, l.prepareGroups()
}

func patternOf(text string) objectPattern {
	if typ, id, _ := strings.Cut(text, ":"); id == schema.Any {
		return objectPattern{prefix: typ + ":"}
	}
	return objectPattern{entity: text}
}

func (l *lister) selects(pattern objectPattern, n graph.Node) bool {
	name := l.draft.Name(n)
	return pattern.fits(name) && (pattern.entity != "" || l.draft.HasEdges(n) || l.known[n]) && l.policy.model.CheckType(schema.TypeOf(name)) == nil
}

func (l *lister) Subjects() (subjects []string) {
	if l.subjects.entity != "" {
		return []string{l.subjects.entity}
	}
	near, narrowed := l.nearObject()
	for n := range l.draft.Nodes() {
		if (!narrowed || near[l.draft.Name(n)] || l.known[n]) && l.selects(l.subjects, n) {
			subjects = append(subjects, l.draft.Name(n))
		}
	}
	slices.Sort(subjects)
	return subjects
}

// nearObject spares a listing for one object from trying every subject, if a search from the object can.
func (l *lister) nearObject() (near map[string]bool, narrowed bool) {
	if l.objects.entity == "" || len(l.Tokens) > 0 {
		return nil, false
	}
	near = map[string]bool{}
	for action := range l.plans {
		if action == ask.OtherActions {
			action = strings.Repeat("_", schema.MaxNameBytes) // a rule that names it only adds candidates
		}
		for _, typ := range l.policy.model.Types {
			if !l.subjects.fits(typ + ":") {
				continue
			}
			found, err := l.policy.candidates(l.ctx, &l.draft.View, Request{Object: l.objects.entity, Action: action}, subjectEnd, typ, new(graph.Footprint))
			if err != nil {
				return nil, false
			}
			for _, subject := range found {
				near[subject] = true
			}
		}
	}
	return near, true
}

func (l *lister) Turn(subject string) error {
	if l.idle = l.policy.model.CheckEntity(subject) != nil; l.idle {
		return nil
	}
	if l.turn(l.ctx, subject, true); l.objects.entity != "" {
		return l.ctx.Err()
	}
	if err := errors.Join(l.group(), l.ctx.Err()); err != nil {
		return fmt.Errorf("walking from %s: %w", subject, err)
	}
	return nil
}

func (l *lister) Grants(action string) ([]ask.Grant, error) {
	l.grants = l.grants[:0]
	plan := l.plans[action]
	if l.idle {
		return nil, nil
	}
	if l.objects.entity != "" {
		if n := l.searcher.Node(l.objects.entity); l.selects(l.objects, n) {
			err := l.try(plan, action, n, nil)
			return l.grants, err
		}
		return nil, nil
	}
	objects, err := l.objectsFor(plan, action)
	if err != nil {
		return nil, err
	}
	plain := len(plan.duties) == 0 && len(l.policy.walls) == 0 && l.PostCheck == nil && l.subject != l.policy.anonymous.subject
	for _, n := range objects {
		switch g := &l.groups[l.groupOf(n)]; {
		case g.verdict == refused:
		case g.verdict == allowed && plain:
			l.grants = append(l.grants, ask.Grant{Object: l.draft.Name(n)})
		default:
			if err := l.try(plan, action, n, g); err != nil {
				return nil, err
			}
		}
	}
	return l.grants, nil
}

// try decides one object. It takes the principals from its group, if that has them.
func (l *lister) try(plan *plan, action string, n graph.Node, g *group) (err error) {
	var v evaluation
	var doubt *ask.Doubt
	if l.begin(&v, plan, action, l.draft.Name(n), n); g != nil && g.verdict == allowed {
		v.Principals = g.principals
		doubt, err = l.conclude(l.ctx, &v)
	} else {
		doubt, err = l.judge(l.ctx, &v)
	}
	if err != nil {
		return fmt.Errorf("deciding %s %s %s: %w", l.subject, action, v.request.Object, err)
	}
	if v.Outcome == Permit {
		l.grants = append(l.grants, ask.Grant{Object: v.request.Object, Doubt: doubt})
	}
	return nil
}
