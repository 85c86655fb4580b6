package pip

import (
	"context"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// maxAtOnce edges that a policy reads are erased or removed in one commit, so that no decision sees only some of them gone.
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
	err = e.run(ctx)
	if err == nil || e.erased > 0 {
		g.log.Warn("history erased", "from", filter.From, "label", filter.Label, "to", filter.To, "edges", e.erased, "finished", err == nil)
	}
	return e.erased, err
}

// An erasure goes in steps. Each finds some edges in a snapshot of the store, with no lock, and then commits their deletion.
type erasure struct {
	g      *Graph
	filter store.Filter

	labels []string           // still to do; those that a policy reads come last, to go together
	after  store.Relationship // how far it has come in the first of them
	steps  int                // that have been committed
	tries  int                // at committing the first step
	erased int

	// meanwhile is the selected history that was committed since just before the first snapshot. The replica's lock guards it.
	meanwhile []store.Relationship
}

func (e *erasure) run(ctx context.Context) error {
	// While the backlog is shut, every decision needs the store. This flush shows first that the store works.
	if err := e.g.flusher.flush(ctx); err != nil {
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

// firstStep is usually the only one. It then takes all the selected history that precedes its commit, as if it had a lock.
func (e *erasure) firstStep(ctx context.Context) error {
	g := e.g
	g.backlog.shut()
	defer g.backlog.reopen()
	if err := g.flusher.flush(ctx); err != nil {
		return err
	}
	if g.health.shared {
		// Other sidecars' backlogs go first, or they could be written between our snapshot and our commit.
		cancel := func(t *transaction) error {
			t.cancel(e.filter)
			return nil
		}
		if _, err := g.committer.submit(ctx, &job{apply: cancel}); err != nil {
			return err
		}
	}
	err := g.replica.withLock(ctx, func() error {
		g.replica.erasures[e] = true
		return nil
	})
	if err != nil {
		return err
	}
	defer g.replica.whileOpen(func() { delete(g.replica.erasures, e) })
	return e.step(ctx)
}

// notice is told of the commits that memory takes in, while the erasure is among the replica's.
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

// recorded returns the selected history that the transaction adds.
func (t *transaction) recorded(filter store.Filter) (selected []store.Relationship) {
	for r, at := range t.history {
		if !at.IsZero() && filter.Matches(r) {
			selected = append(selected, r)
		}
	}
	return selected
}

func (e *erasure) step(ctx context.Context) error {
	var found []store.Relationship
	err := e.g.store.Read(ctx, func(s store.Snapshot) (err error) {
		found, err = e.find(s)
		return err
	})
	if err != nil {
		return err
	}
	apply := func(t *transaction) error { return e.apply(t, found) }
	result, err := e.g.committer.submit(ctx, &job{edges: maxGroupEdges, apply: apply})
	if err != nil {
		return err
	}
	e.steps++
	e.erased += result.Erased
	return nil
}

// find returns the edges of the next step.
func (e *erasure) find(s store.Snapshot) (found []store.Relationship, err error) {
	read := graph.Reads(e.g.replica.latest().NoteKeys(store.NoteRead))
	if e.steps == 0 {
		all, err := e.filter.Labels(s.Labels)
		if err != nil {
			return nil, err
		}
		unreadLabels := slices.DeleteFunc(slices.Clone(all), read.Has)
		readLabels := slices.DeleteFunc(all, func(label string) bool { return !read.Has(label) })
		e.labels = slices.Concat(unreadLabels, readLabels)
	}
	room := maxGroupEdges
	amongRead := false
	for len(e.labels) > 0 {
		filter := e.filter
		filter.Label = e.labels[0]
		if !amongRead && read.Has(filter.Label) {
			amongRead = true
			// The labels that a policy reads get room to go together, unless an earlier step has already split one.
			if e.after == (store.Relationship{}) {
				room = maxAtOnce + 1
			}
		}
		err := s.History(filter, e.after, func(r store.Record) error {
			found = append(found, r.Relationship)
			e.after = r.Relationship
			room--
			if room == 0 {
				return store.ErrStop
			}
			return nil
		})
		if err != nil || room == 0 {
			return found, err
		}
		e.labels = e.labels[1:]
		e.after = store.Relationship{}
	}
	return found, nil
}

func (e *erasure) apply(t *transaction, found []store.Relationship) error {
	isFirst, isLast := e.steps == 0, len(e.labels) == 0
	if isFirst {
		e.tries++
		t.cancel(e.filter)
		t.addToTrail(store.OpErase, store.Edge{Relationship: store.Relationship(e.filter)})
		// The snapshot lacks what was committed after it, and what the jobs before this one in its group record.
		found = slices.Concat(found, e.meanwhile, t.recorded(e.filter))
	}
	if isFirst && isLast {
		t.dependOnSelection(e.filter, e.tries)
	}
	if err := each(found, t.eraseHistory); err != nil {
		return err
	}
	if isLast && e.filter.From == "" && e.filter.To == "" {
		return t.undeclare(e.filter.Label)
	}
	return nil
}

// undeclare makes labels that were erased whole plain audit again, unless this policy reads them.
func (t *transaction) undeclare(pattern string) error {
	for _, label := range t.NoteKeys(store.NoteRead) {
		if !schema.LabelMatches(pattern, label) || slices.Contains(t.InMemory, label) {
			continue
		}
		if err := t.writeNote(store.Note{Kind: store.NoteRead, Key: label}); err != nil {
			return err
		}
	}
	return nil
}
