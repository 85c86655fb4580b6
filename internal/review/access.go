package review

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pip"
)

// A Selection narrows a listing. An entity may be "type:*", and a part that is empty selects all.
type Selection struct {
	Subject, Action, Object string
	// Via asks Access to say how each grant comes about.
	Via bool
}

// A Row is a grant, or a change to one.
type Row struct {
	Change  string `json:"change,omitempty"`
	Subject string `json:"subject"`
	Action  string `json:"action"`
	Object  string `json:"object"`
	// DependsOn says what else of a request decides whether it is permitted.
	DependsOn string `json:"depends_on,omitempty"`
	// Via is the principal, and the first relationship of its walk.
	Via string `json:"via,omitempty"`
}

// An Output takes a listing as it is made. An error from either function ends it.
type Output struct {
	Row func(Row) error
	// Progress is told before each subject, or each request of a log, how many are done. The total is 0 if unknown.
	Progress func(done, total int) error
}

// A Summary ends a listing.
type Summary struct {
	Count int `json:"count"`
	// Depending counts the rows with DependsOn.
	Depending int `json:"depending"`
	Gained    int `json:"gained"`
	Lost      int `json:"lost"`
	Changed   int `json:"changed"`
	// Truncated means that rows past a limit were left out.
	Truncated bool `json:"truncated,omitempty"`
	// Notes say what the listing could not take into account.
	Notes []string `json:"notes,omitempty"`
}

func (s *Summary) count(change, dependsOn string) {
	s.Count++
	if dependsOn != "" {
		s.Depending++
	}
	switch change {
	case Gained:
		s.Gained++
	case Lost:
		s.Lost++
	case Changed:
		s.Changed++
	}
}

func (s *Summary) notef(format string, args ...any) {
	s.Notes = append(s.Notes, fmt.Sprintf(format, args...))
}

// Access lists the grants by subject, action and object. "type:*" stands for the entities that are not known.
func Access(ctx context.Context, w *World, selection Selection, out Output) (summary Summary, err error) {
	actions, err := selection.check(&summary, w)
	if err != nil {
		return summary, err
	}
	lister, err := NewLister(ctx, w.View, selection.listing(w, actions))
	if err != nil {
		return summary, err
	}
	defer lister.Close()
	emit := func(row Row) error {
		if err := out.Row(row); err != nil {
			return err
		}
		summary.count("", row.DependsOn)
		return nil
	}
	if selection.Via {
		tracer := newTracer(lister, emit)
		defer tracer.Close()
		emit = tracer.trace
	}
	subjects := lister.Subjects()
	for done, subject := range subjects {
		if err := errors.Join(out.Progress(done, len(subjects)), lister.Turn(subject)); err != nil {
			return summary, err
		}
		for _, action := range actions {
			grants, err := lister.Grants(action)
			if err != nil {
				return summary, err
			}
			for _, grant := range grants {
				row := Row{Subject: subject, Action: action, Object: grant.Object, DependsOn: dependsOn(grant.Doubt)}
				if err := emit(row); err != nil {
					return summary, err
				}
			}
		}
	}
	return summary, nil
}

func dependsOn(d *Doubt) string {
	if d == nil {
		return ""
	}
	return d.On
}

func (s Selection) listing(w *World, actions []string) Listing {
	return Listing{Subject: s.Subject, Object: s.Object, Actions: actions, Unknowns: w.unknowns(), Wildcards: true}
}

// check returns the actions to list, in order. A misspelling must not pass for "nobody can".
func (s Selection) check(summary *Summary, worlds ...*World) (actions []string, err error) {
	for _, entity := range []string{s.Subject, s.Object} {
		if entity == "" {
			continue
		}
		fits := func(w *World) bool { return w.View.Setup.Model.CheckEntity(entity) == nil }
		if !slices.ContainsFunc(worlds, fits) {
			return nil, fmt.Errorf("%w: %w", pip.ErrInvalid, worlds[0].View.Setup.Model.CheckEntity(entity))
		}
		known := func(w *World) bool { n, found := w.View.Node(entity); return found && w.View.HasEdges(n) }
		if !strings.HasSuffix(entity, ":"+schema.Any) && !slices.ContainsFunc(worlds, known) {
			summary.notef("%s is in no relationship", entity)
		}
	}
	for _, typ := range worlds[len(worlds)-1].Model.Types {
		if entity := typ + ":" + schema.Any; slices.ContainsFunc(worlds, func(w *World) bool { return w.takesLiterally(entity) }) {
			summary.notef("%s has relationships or history of its own, so its lines may not hold for the entities that are not known", entity)
		}
	}
	for _, w := range worlds {
		actions = slices.Concat(actions, w.Actions, actionsOf(eval.PolicyOf(w.View)))
	}
	slices.Sort(actions)
	actions = slices.Compact(actions)
	if s.Action == "" {
		return actions, nil
	}
	if err := schema.CheckAction(s.Action); err != nil && s.Action != eval.OtherActions {
		return nil, fmt.Errorf("%w: %w", pip.ErrInvalid, err)
	} else if !slices.Contains(actions, s.Action) {
		summary.notef("no rule or route names the action %s%s", s.Action, problem.DidYouMean(s.Action, actions))
	}
	return []string{s.Action}, nil
}

// actionsOf returns those that a policy names, and eval.OtherActions if it can allow any other.
func actionsOf(policy *eval.Policy) []string {
	actions := slices.Collect(maps.Keys(policy.Plans))
	if slices.ContainsFunc(policy.Rules, func(r *eval.Rule) bool { return r.Allows() && slices.Contains(r.Actions, schema.Any) }) {
		actions = append(actions, eval.OtherActions)
	}
	return actions
}

// takesLiterally reports whether "type:*" has an edge that the other entities of its type do not share.
func (w *World) takesLiterally(entity string) bool {
	n, found := w.View.Node(entity)
	if !found {
		return false
	}
	for range w.View.EdgesTo(n) {
		return true
	}
	for e := range w.View.EdgesFrom(n) {
		if e.Key.IsHistory() || !w.View.Setup.Model.IsWildcardEdge(entity, w.View.Spell(e).Label) {
			return true
		}
	}
	return false
}
