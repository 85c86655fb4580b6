package pip

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// maxAtOnce history edges that a policy reads are erased in one commit, so that no decision sees only some of them gone.
const maxAtOnce = 4 * maxGroupEdges

// EraseHistory deletes the selected history and counts it. This is how someone
// is released from a wall or a duty. The filter must not be empty.
//
// A large erasure goes in steps, between which decisions get their turn. After an
// error the steps before it stand, and calling it again erases the rest.
func (g *Graph) EraseHistory(ctx context.Context, filter Filter) (erased int, err error) {
	if filter == (Filter{}) {
		return 0, fmt.Errorf("%w: erasing history needs at least one of from, label and to", ErrInvalid)
	}
	if err := filter.check(checkHistoryPattern); err != nil {
		return 0, err
	}
	e := &erasure{g: g, filter: store.Filter(filter)}
	if err = e.run(ctx); err == nil || e.erased > 0 {
		g.log.Warn("history erased", "from", filter.From, "label", filter.Label, "to", filter.To, "edges", e.erased, "finished", err == nil)
	}
	return e.erased, err
}

// An erasure finds its edges with no lock, and commits them by name.
type erasure struct {
	g      *Graph
	filter store.Filter
	labels []string           // still to do; those that a policy reads come last, to go together
	after  store.Relationship // how far it has come in the first of them
	begun  bool
	erased int

	// meanwhile is the selected history that was committed since just before the first look. The writer's lock guards it.
	meanwhile []store.Relationship
	tries     int
}

// maxExactTries is how often a label's erasure lets a busy fleet overtake it. After that, what the others add meanwhile stays.
const maxExactTries = 3

func (e *erasure) run(ctx context.Context) error {
	if err := e.g.flush(ctx); err != nil {
		return err
	}
	if err := e.firstStep(ctx); err != nil {
		return err
	}
	for len(e.labels) > 0 {
		if err := e.step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// firstStep is usually the only one. It then takes all the selected history that precedes its commit, as if it held a lock.
func (e *erasure) firstStep(ctx context.Context) error {
	g := e.g
	defer g.backlog.close()()
	if err := g.flush(ctx); err != nil {
		return err
	}
	if g.shared != nil {
		// Other sidecars' queues first, or they could write between our look and our commit.
		_, err := g.submit(ctx, &job{apply: func(t *transaction) error {
			t.cancel(e.filter)
			return nil
		}})
		if err != nil {
			return err
		}
	}
	if err := g.withWriter(ctx, func() error { g.erasing[e] = true; return nil }); err != nil {
		return err
	}
	defer g.withWriter(g.lifetime, func() error { delete(g.erasing, e); return nil }) //nolint:errcheck // fails only once the graph is closed
	return e.step(ctx)
}

// notice is told of the commits that memory takes in, while the erasure is among g.erasing.
func (e *erasure) notice(t *transaction, entries []store.Entry) {
	e.meanwhile = append(e.meanwhile, t.recorded(e.filter)...)
	for _, entry := range entries {
		for _, r := range entry.Record {
			if e.filter.Matches(r.Relationship) {
				e.meanwhile = append(e.meanwhile, r.Relationship)
			}
		}
	}
}

func (t *transaction) recorded(filter store.Filter) (edges []store.Relationship) {
	for e, at := range t.history {
		if !at.IsZero() && filter.Matches(e) {
			edges = append(edges, e)
		}
	}
	return edges
}

func (e *erasure) step(ctx context.Context) error {
	var edges []store.Relationship
	err := e.g.store.Read(ctx, func(s store.Snapshot) (err error) {
		edges, err = e.next(s)
		return err
	})
	if err != nil {
		return err
	}
	j := &job{edges: maxGroupEdges, apply: func(t *transaction) error { return e.apply(t, edges) }}
	if _, err := e.g.submit(ctx, j); err != nil {
		return err
	}
	e.begun, e.erased = true, e.erased+j.result.Erased
	return nil
}

// next returns the edges of the next step.
func (e *erasure) next(s store.Snapshot) (edges []store.Relationship, err error) {
	read := graph.Reads(e.g.view.Load().NoteKeys(store.NoteRead))
	if !e.begun {
		all, err := e.filter.Labels(s.Labels)
		if err != nil {
			return nil, err
		}
		e.labels = append(slices.DeleteFunc(slices.Clone(all), read.Has), slices.DeleteFunc(all, func(label string) bool { return !read.Has(label) })...)
	}
	for room, amongRead := maxGroupEdges, false; len(e.labels) > 0; e.labels, e.after = e.labels[1:], (store.Relationship{}) {
		if !amongRead && read.Has(e.labels[0]) {
			// Once it has taken steps among these, the next may as well be small.
			if amongRead = true; e.after == (store.Relationship{}) {
				room = maxAtOnce + 1
			}
		}
		filter := e.filter
		filter.Label = e.labels[0]
		err := s.History(filter, e.after, func(r store.Record) error {
			if edges, e.after, room = append(edges, r.Relationship), r.Relationship, room-1; room == 0 {
				return store.ErrStop
			}
			return nil
		})
		if err != nil || room == 0 {
			return edges, err
		}
	}
	return edges, nil
}

func (e *erasure) apply(t *transaction, edges []store.Relationship) error {
	filter, last := e.filter, len(e.labels) == 0
	entity := cmp.Or(filter.From, filter.To)
	if !e.begun {
		t.cancel(filter)
		t.trail(store.OpErase, store.Edge{Relationship: store.Relationship(filter)})
		edges = slices.Concat(edges, e.meanwhile, t.recorded(filter))
		if e.tries++; last && entity != "" {
			t.DependOn(store.AnyEdge(entity))
		} else if last && e.tries <= maxExactTries {
			t.DependOn(store.AnyCommit)
		}
	}
	if err := each(edges, t.erase); err != nil || !last || entity != "" {
		return err
	}
	// A label that is erased whole, and that this policy does not read, is plain audit again.
	for _, label := range t.NoteKeys(store.NoteRead) {
		if schema.LabelMatches(filter.Label, label) && !slices.Contains(t.InMemory, label) {
			if err := t.note(store.Note{Kind: store.NoteRead, Key: label}); err != nil {
				return err
			}
		}
	}
	return nil
}
