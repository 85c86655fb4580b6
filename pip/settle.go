package pip

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

// FindUnsettled implements settle.Settler.
func (s system) FindUnsettled(ctx context.Context, id string) (*settle.Unsettled, error) {
	view, err := s.Current(ctx)
	if err != nil {
		return nil, err
	}
	u := view.Unsettled(id)
	if u == nil {
		return nil, settle.ErrSettled
	}
	return u, nil
}

// CountUnsettled implements settle.Settler.
func (s system) CountUnsettled() int { return s.replica.latest().UnsettledCount }

// Unsettle implements settle.Settler.
func (s system) Unsettle(ctx context.Context, u settle.Unsettled) error {
	apply := func(t *transaction) error { return t.recordDecision(graph.Recording{Unsettled: &u}) }
	_, err := s.committer.submit(ctx, &job{apply: apply})
	return err
}

// Settle implements settle.Settler.
func (s system) Settle(ctx context.Context, settlement settle.Settlement) (held string, err error) {
	work := &settling{Settlement: settlement}
	if work.Late {
		work.unchanged, err = s.checkUnchanged(ctx, &settlement)
		if err != nil {
			return "", err
		}
	}
	j := &job{edges: len(work.Add) + len(work.Remove), check: work.check, apply: work.apply}
	if _, err := s.committer.submit(ctx, j); err != nil {
		return "", err
	}
	return work.held, nil
}

// A settling is the job of making a settlement. Its check plans every change, so that a refusal leaves no part behind.
type settling struct {
	settle.Settlement
	// unchanged is for a late settlement: the stored edges of its entities, when the trail showed no change to them.
	unchanged map[store.Relationship]store.Terms

	plan *writePlan
	held string // names a relationship to be removed that a file or a table has too, or is empty
}

func (s *settling) check(t *transaction) error {
	if err := s.checkRequest(t); err != nil {
		return err
	}
	if s.Late && !maps.Equal(s.unchanged, storedAround(&t.View, s.Entities())) {
		return fmt.Errorf("%w: the effects' entities are changing", settle.ErrConflict)
	}
	s.plan = newWritePlan(t)
	s.held = ""
	s.planForgetting(t)
	s.planRemovals(t)
	if s.Thorough && s.held != "" {
		return fmt.Errorf("%w: %s", settle.ErrConflict, s.held)
	}
	if err := each(s.Add, s.planAddition); err != nil {
		return err
	}
	for _, p := range s.Succeeded {
		if err := t.checkRoomFor(p.Label); err != nil {
			return err
		}
	}
	return nil
}

// checkRequest lets a request be settled only once, and add nothing to an entity that was forgotten since its permit.
func (s *settling) checkRequest(t *transaction) error {
	if s.ID == "" {
		return nil
	}
	u := t.Unsettled(s.ID)
	if u == nil {
		return settle.ErrSettled
	}
	if u.Forgotten != "" && len(s.Add) > 0 {
		return fmt.Errorf("%w: %s %w", settle.ErrConflict, u.Forgotten, settle.ErrForgotten)
	}
	return nil
}

func (s *settling) planForgetting(t *transaction) {
	stored := storedAround(&t.View, s.Forget)
	for _, r := range slices.SortedFunc(maps.Keys(stored), store.Relationship.Compare) {
		s.plan.set(r, nil)
	}
}

func (s *settling) planRemovals(t *transaction) {
	for _, pattern := range s.Remove {
		for _, spelling := range t.spellings(Relationship(pattern)) {
			for _, r := range t.selectRelationships(store.Filter(spelling)) {
				s.planRemoval(t, r)
			}
		}
	}
}

func (s *settling) planRemoval(t *transaction, r store.Relationship) {
	s.plan.set(r, nil)
	for _, c := range t.CopiesOf(r) {
		if c.Holder != graph.TheStore && !c.Expired(t.Clock.Now()) {
			s.held = fmt.Sprintf("%s is held by %s", Relationship(r), t.HolderName(c.Holder))
		}
	}
}

func (s *settling) planAddition(added settle.Added) error {
	terms := store.Terms{Expires: added.Expires, Condition: added.Condition, Params: added.Params}
	if added.Lifetime > 0 {
		terms.Expires = s.plan.now.Add(added.Lifetime)
	}
	edge, err := unpack(store.Edge{Relationship: store.Relationship(added.Pattern), Terms: terms})
	if err == nil {
		err = s.plan.add(Addition{Edge: edge})
	}
	if err != nil {
		return fmt.Errorf("%w: add %s: %w", ErrInvalid, edge.Relationship, err)
	}
	return nil
}

func (s *settling) apply(t *transaction) error {
	if err := s.plan.apply(); err != nil {
		return err
	}
	for _, p := range s.Succeeded {
		if err := t.recordFirm(store.Record{Relationship: store.Relationship(p), At: time.Now()}); err != nil {
			return err
		}
	}
	if s.ID != "" {
		// The check found the note. It is read again, because the history above may have made some of its reservations firm.
		if err := t.endUnsettled(t.Unsettled(s.ID), s.Withdraw); err != nil {
			return err
		}
	}
	return each(s.Forget, t.markForgotten)
}

// markForgotten marks the unsettled requests that would add a relationship of an entity that is now gone.
// The service may reuse the id, so a late answer must not add edges to the new object.
func (t *transaction) markForgotten(entity string) error {
	t.DependOn(store.Awaited(entity))
	for _, id := range t.AddingTo(entity) {
		u := *t.Unsettled(id) // a copy, since older views share the original
		if u.Forgotten != "" {
			continue
		}
		u.Forgotten = entity
		if err := t.writeUnsettled(&u); err != nil {
			return err
		}
	}
	return nil
}

// selectRelationships returns the one relationship that a filter spells out or, if it lacks an end, those of the draft that it selects.
func (t *transaction) selectRelationships(f store.Filter) (selected []store.Relationship) {
	t.DependOn(store.EdgeList(cmp.Or(f.From, f.To), f.Label, f.From == ""))
	if f.Exact() {
		return []store.Relationship{store.Relationship(f)}
	}
	for e := range candidates(&t.View, f) {
		if !e.Key.IsHistory() && f.Matches(t.Spell(e)) {
			selected = append(selected, t.Spell(e))
		}
	}
	return selected
}

// storedAround returns the store's edges that start or end at some entities, misfits and expired ones too.
func storedAround(v *graph.View, entities []string) map[store.Relationship]store.Terms {
	found := map[store.Relationship]store.Terms{}
	for _, entity := range entities {
		v.DependOn(store.AnyEdge(entity))
		for _, f := range [...]store.Filter{{From: entity}, {To: entity}} {
			for e := range candidates(v, f) {
				if !e.Key.IsHistory() && e.Holders&graph.Stored != 0 {
					r := v.Spell(e)
					found[r], _ = v.StoredTerms(r)
				}
			}
		}
	}
	return found
}

// checkUnchanged refuses a late settlement if the trail shows a change to its entities since the request.
// Reading the trail takes too long for a commit. So it returns the entities' edges as they were
// before it read, and the commit only has to see that they are still the same.
func (s system) checkUnchanged(ctx context.Context, late *settle.Settlement) (map[store.Relationship]store.Terms, error) {
	view, err := s.Current(ctx)
	if err != nil {
		return nil, err
	}
	u := view.Unsettled(late.ID)
	if u == nil {
		return nil, settle.ErrSettled
	}
	entities := late.Entities()
	if len(entities) == 0 {
		return nil, nil
	}
	unchanged := storedAround(view, entities)
	err = s.Read(ctx, func(snapshot store.Snapshot) error { return checkTrail(snapshot, u.Revision, entities) })
	return unchanged, err
}

// checkTrail fails unless the trail shows that no relationship of some entities has changed after a revision.
func checkTrail(s store.Snapshot, revision uint64, entities []string) error {
	dropped, err := store.Dropped(s)
	if err != nil {
		return err
	}
	if dropped.Revision > revision {
		return fmt.Errorf("%w: changes since the request have been pruned from the trail, so its entities may have changed",
			settle.ErrConflict)
	}
	return s.Changes(store.Place{Revision: revision + 1}, func(c store.Change) error {
		if c.Op == store.OpErase {
			return nil // that is of history
		}
		for _, entity := range entities {
			if c.From == entity || c.To == entity {
				return fmt.Errorf("%w: %s has changed since the request: %s %s",
					settle.ErrConflict, entity, c.Op, Relationship(c.Relationship))
			}
		}
		return nil
	})
}
