package pip

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

func (s internals) Current(ctx context.Context) (*graph.View, error) {
	_, err := s.g.submit(ctx, &job{})
	return s.g.view.Load(), err
}

func (s internals) Unsettle(ctx context.Context, u graph.Unsettled) error {
	_, err := s.g.submit(ctx, &job{apply: func(t *transaction) error { return t.recordDecision(graph.Recording{Unsettled: &u}) }})
	return err
}

func (s internals) Settle(ctx context.Context, settlement graph.Settlement) (held string, err error) {
	w := &settling{Settlement: settlement}
	if w.Late {
		if err := s.checkUnchanged(ctx, w); err != nil {
			return "", err
		}
	}
	if _, err := s.g.submit(ctx, &job{edges: len(w.Add) + len(w.Remove), check: w.plan, apply: w.apply}); err != nil {
		return "", err // the job may still be running
	}
	return w.held, nil
}

// A settling works out the whole of a settlement before it writes any, so that a refusal leaves no part.
type settling struct {
	graph.Settlement
	// unchanged are the stored relationships of its entities, when the trail showed no change to them.
	unchanged map[store.Relationship]store.Terms

	write *writePlan
	held  string
}

func (w *settling) plan(t *transaction) (err error) {
	if w.ID != "" {
		if u := t.Unsettled(w.ID); u == nil {
			return graph.ErrSettled
		} else if u.Forgotten != "" && len(w.Add) > 0 {
			return fmt.Errorf("%w: %s %w", graph.ErrConflict, u.Forgotten, graph.ErrForgotten)
		}
	}
	if w.Late && !maps.Equal(w.unchanged, storedAround(&t.View, w.entities())) {
		return fmt.Errorf("%w: the effects' entities are changing", graph.ErrConflict)
	}
	w.held = ""
	if w.write, err = t.planWrite(nil, nil); err != nil {
		return err
	}
	for _, e := range slices.SortedFunc(maps.Keys(storedAround(&t.View, w.Forget)), store.Relationship.Compare) {
		w.write.set(e, nil)
	}
	for _, pattern := range w.Remove {
		for _, e := range t.spellings(Relationship(pattern)) {
			w.planRemoval(t, store.Filter(e))
		}
	}
	if w.Thorough && w.held != "" {
		return fmt.Errorf("%w: %s", graph.ErrConflict, w.held)
	}
	for _, added := range w.Add {
		if added.Lifetime > 0 {
			added.Expires = w.write.now.Add(added.Lifetime)
		}
		edge, err := Unpack(store.Edge{Relationship: added.Edge(), Terms: store.Terms{Expires: added.Expires, Condition: added.Condition, Params: added.Params}})
		if err == nil {
			err = w.write.add(Addition{Edge: edge})
		}
		if err != nil {
			return fmt.Errorf("%w: add %s: %w", ErrInvalid, edge.Relationship, err)
		}
	}
	for _, e := range w.Succeeded {
		if err := t.Labels.Admit(e.Label); err != nil && t.InMemory.Has(e.Label) {
			return err
		}
	}
	return nil
}

func (w *settling) planRemoval(t *transaction, f store.Filter) {
	t.DependOn(store.EdgeList(cmp.Or(f.From, f.To), f.Label, f.From == ""))
	edges := []store.Relationship{store.Relationship(f)}
	if !f.Exact() {
		edges = nil
		for e := range candidates(&t.View, f) {
			if !e.Key.IsHistory() && f.Matches(t.Spell(e)) {
				edges = append(edges, t.Spell(e))
			}
		}
	}
	for _, e := range edges {
		w.write.set(e, nil)
		for _, c := range t.CopiesOf(e) {
			if c.Holder != graph.TheStore && !c.Expired(t.Clock.Now()) {
				w.held = fmt.Sprintf("%s is held by %s", Relationship(e), t.HolderName(c.Holder))
			}
		}
	}
}

func (w *settling) apply(t *transaction) error {
	if err := w.write.apply(); err != nil {
		return err
	}
	for _, e := range w.Succeeded {
		if err := t.record(store.Record{Relationship: e.Edge(), At: time.Now()}); err != nil {
			return err
		}
	}
	if w.ID != "" {
		if err := t.settle(w.ID, w.Withdraw); err != nil {
			return err
		}
	}
	return each(w.Forget, t.warnOfForgetting)
}

// storedAround returns the store's relationships that start or end at some entities, misfits and expired ones too.
func storedAround(v *graph.View, entities []string) map[store.Relationship]store.Terms {
	found := map[store.Relationship]store.Terms{}
	for _, entity := range entities {
		v.DependOn(store.AnyEdge(entity))
		for _, f := range [...]store.Filter{{From: entity}, {To: entity}} {
			for e := range candidates(v, f) {
				if !e.Key.IsHistory() && e.Holders&graph.Stored != 0 {
					found[v.Spell(e)], _ = v.StoredTerms(v.Spell(e))
				}
			}
		}
	}
	return found
}

// entities returns those whose relationships the effects change.
func (w *settling) entities() []string {
	all := slices.Clone(w.Forget)
	for _, p := range w.Remove {
		all = append(all, p.From, p.To)
	}
	for _, a := range w.Add {
		all = append(all, a.From, a.To)
	}
	return slices.DeleteFunc(all, func(entity string) bool { return entity == "" })
}

// checkUnchanged reads the trail, which takes too long for a commit. It first notes how
// the entities stand, so that the commit need only see that they still stand so.
func (s internals) checkUnchanged(ctx context.Context, w *settling) error {
	view, err := s.Current(ctx)
	if err != nil {
		return err
	}
	u, entities := view.Unsettled(w.ID), w.entities()
	if u == nil {
		return graph.ErrSettled
	}
	if w.unchanged = storedAround(view, entities); len(entities) == 0 {
		return nil
	}
	return s.Read(ctx, func(snapshot store.Snapshot) error {
		if dropped, err := store.Dropped(snapshot); err != nil {
			return err
		} else if dropped.Revision > u.Revision {
			return fmt.Errorf("%w: changes since the request have been pruned from the trail, so its entities may have changed", graph.ErrConflict)
		}
		return snapshot.Changes(store.Place{Revision: u.Revision + 1}, func(c store.Change) error {
			for _, entity := range entities {
				if c.Op != store.OpErase && (c.From == entity || c.To == entity) {
					return fmt.Errorf("%w: %s has changed since the request: %s %s", graph.ErrConflict, entity, c.Op, Relationship(c.Relationship))
				}
			}
			return nil
		})
	})
}
