package review

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// A Listing asks for the grants among the known entities.
type Listing struct {
	// Subject and Object are each an entity, "type:*", or empty for all.
	Subject, Object string
	// Actions are all that the lister will be asked about.
	Actions []string
	Unknowns
	// Beside, if set, is another view with a policy. The entities that it knows count as known.
	Beside *graph.View
	// Wildcards lists "type:*" too, in place of all the entities of that type that are not known.
	Wildcards bool
}

// A Grant is an object on which an action is permitted.
type Grant struct {
	Object string
	// Doubt is nil unless that depends on the request.
	Doubt *Doubt
}

// A Lister lists grants a subject at a time, so its memory does not grow with their number.
//
// It does not decide each one. From a subject it walks each condition once, and so sorts the objects into groups
// for which every condition has the same value. It then decides one object of each group in the ordinary way.
// Only constraints, the post-check and doubts are taken object by object.
type Lister struct {
	*trial
	ctx               context.Context
	subjects, objects eval.Pattern
	plans             map[string]*eval.Plan
	known             map[graph.Node]bool // though they have no edge here

	grouping
	subjectFits bool // false if the model lacks the type of the subject in hand
	grants      []Grant
}

// NewLister takes a view that has a policy. Close the lister afterwards.
func NewLister(ctx context.Context, view *graph.View, listing Listing) (*Lister, error) {
	l := &Lister{
		trial: newTrial(view, listing.Unknowns), ctx: ctx, subjects: patternOf(listing.Subject), objects: patternOf(listing.Object),
		plans: map[string]*eval.Plan{}, known: map[graph.Node]bool{},
	}
	for _, action := range listing.Actions {
		l.plans[action] = l.policy.NewPlan(action)
	}
	named := slices.Collect(maps.Keys(l.policy.Entities))
	if other := listing.Beside; other != nil {
		named = slices.AppendSeq(named, maps.Keys(eval.PolicyOf(other).Entities))
		for n := range other.Nodes() {
			if other.HasEdges(n) {
				l.makeKnown(other.Name(n))
			}
		}
	}
	if listing.Wildcards {
		for _, typ := range l.policy.Model.Types {
			named = append(named, typ+":"+schema.Any)
		}
	}
	slices.Sort(named)
	for _, entity := range named {
		l.makeKnown(entity)
	}
	if l.objects.Entity != "" {
		l.draft.Mention(l.objects.Entity)
		return l, nil
	}
	return l, l.prepareGroups()
}

func (l *Lister) makeKnown(entity string) {
	n := l.draft.Mention(entity)
	if !l.draft.HasEdges(n) {
		l.known[n] = true
	}
}

func patternOf(text string) eval.Pattern {
	if typ, id, _ := strings.Cut(text, ":"); id == schema.Any {
		return eval.Pattern{Prefix: typ + ":"}
	}
	return eval.Pattern{Entity: text}
}

func (l *Lister) selects(pattern eval.Pattern, n graph.Node) bool {
	name := l.draft.Name(n)
	if !pattern.Fits(name) {
		return false
	}
	known := pattern.Entity != "" || l.draft.HasEdges(n) || l.known[n]
	return known && l.policy.Model.CheckType(schema.TypeOf(name)) == nil
}

// Subjects returns, in order, all that can have a grant.
func (l *Lister) Subjects() (subjects []string) {
	if l.subjects.Entity != "" {
		return []string{l.subjects.Entity}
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
func (l *Lister) nearObject() (near map[string]bool, narrowed bool) {
	if l.objects.Entity == "" || len(l.Tokens) > 0 {
		return nil, false
	}
	near = map[string]bool{}
	for action := range l.plans {
		if action == eval.OtherActions {
			action = strings.Repeat("_", schema.MaxNameBytes) // a rule that names it only adds candidates
		}
		for _, typ := range l.policy.Model.Types {
			if !l.subjects.Fits(typ + ":") {
				continue
			}
			search := eval.Search{Request: eval.Request{Object: l.objects.Entity, Action: action}, Sought: eval.SubjectEnd, Type: typ}
			found, _, err := l.policy.Candidates(l.ctx, &l.draft.View, search)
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

// Turn moves on to a subject.
func (l *Lister) Turn(subject string) error {
	l.subjectFits = l.policy.Model.CheckEntity(subject) == nil
	if !l.subjectFits {
		return nil
	}
	l.startSubject(l.ctx, subject, true)
	if l.objects.Entity != "" {
		return l.ctx.Err()
	}
	if err := errors.Join(l.group(), l.ctx.Err()); err != nil {
		return fmt.Errorf("walking from %s: %w", subject, err)
	}
	return nil
}

// Grants returns that subject's for one action, in the order of their objects. The next call reuses the slice.
func (l *Lister) Grants(action string) ([]Grant, error) {
	if !l.subjectFits {
		return nil, nil
	}
	l.grants = l.grants[:0]
	plan := l.plans[action]
	if l.objects.Entity != "" {
		n := l.searcher.Node(l.objects.Entity)
		if !l.selects(l.objects, n) {
			return nil, nil
		}
		err := l.try(plan, action, n, nil)
		return l.grants, err
	}
	objects, err := l.objectsFor(plan, action)
	if err != nil {
		return nil, err
	}
	onlyRules := len(plan.Duties) == 0 && len(l.policy.Walls) == 0 && l.PostCheck == nil && l.subject != l.policy.Anonymous.Subject
	for _, n := range objects {
		g := &l.groups[l.groupOf(n)]
		switch {
		case g.verdict == refused:
		case g.verdict == allowed && onlyRules:
			l.grants = append(l.grants, Grant{Object: l.draft.Name(n)})
		default:
			if err := l.try(plan, action, n, g); err != nil {
				return nil, err
			}
		}
	}
	return l.grants, nil
}

// try decides one object. It takes the principals from its group, if that has them.
func (l *Lister) try(plan *eval.Plan, action string, n graph.Node, g *group) (err error) {
	var v eval.Evaluation
	var doubt *Doubt
	l.begin(&v, plan, action, l.draft.Name(n), n)
	if g != nil && g.verdict == allowed {
		v.Principals = g.principals
		doubt, err = l.conclude(l.ctx, &v)
	} else {
		doubt, err = l.judge(l.ctx, &v)
	}
	if err != nil {
		return fmt.Errorf("deciding %s %s %s: %w", l.subject, action, v.Request.Object, err)
	}
	if v.Outcome == eval.Permit {
		l.grants = append(l.grants, Grant{Object: v.Request.Object, Doubt: doubt})
	}
	return nil
}
