package pip

import (
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// recordDecision lets a permit that may yet be withdrawn hold its edges. It can hold only
// those that memory shows: of any other, an earlier permit may be unknown.
func (t *transaction) recordDecision(r graph.Recording) error {
	var firm []store.Relationship
	var holds [][2]string
	now, held := time.Now(), map[store.Relationship]bool{}
	for _, e := range r.Edges {
		switch {
		case !r.Withdrawable || !t.Setup.Reads.Has(e.Label):
			firm = append(firm, e)
		case !held[e] && (t.HolderBitsOf(e) == 0 || len(t.HeldBy(e)) > 0):
			t.DependOn(store.EdgeList(e.From, e.Label, false)) // also when the label is new to this graph
			t.DependOn(store.Holds(e.From))
			held[e], holds = true, append(holds, [2]string{e.Label, e.To})
		}
		if err := t.addHistory(store.Record{Relationship: e, At: now}); err != nil {
			return err
		}
	}
	if err := t.makeFirm(firm...); err != nil || r.Unsettled == nil {
		return err
	}
	u := *r.Unsettled
	u.At, u.Revision, u.Holds = now.UTC().Truncate(time.Microsecond), t.revision, holds
	t.rest.Awaits = append(t.rest.Awaits, u.Adds...)
	return t.keep(&u)
}

func (t *transaction) keep(u *graph.Unsettled) error {
	n, err := u.Note()
	if err != nil {
		return err
	}
	return t.note(n)
}

// makeFirm takes edges of one subject out of all holds, for a permit that stands whatever becomes of the others.
func (t *transaction) makeFirm(edges ...store.Relationship) error {
	if len(edges) == 0 {
		return nil
	}
	if t.Tracing() {
		t.DependOn(store.Holds(edges[0].From))
	}
	if t.UnsettledCount == 0 {
		return nil
	}
	holders, firm := map[string]bool{}, map[[2]string]bool{}
	for _, e := range edges {
		for _, id := range t.HeldBy(e) {
			holders[id], firm[[2]string{e.Label, e.To}] = true, true
		}
	}
	for id := range holders {
		u := *t.Unsettled(id)
		u.Holds = slices.DeleteFunc(slices.Clone(u.Holds), func(hold [2]string) bool { return firm[hold] })
		if err := t.keep(&u); err != nil {
			return err
		}
	}
	return nil
}

// settle ends an unsettled request, if there is one with this id. Unless it is withdrawn, its history stands.
// Otherwise each edge goes that no other permit rests on.
func (t *transaction) settle(id string, withdraw bool) error {
	u := t.Unsettled(id)
	if u == nil {
		return nil
	}
	t.DependOn(store.Holds(u.Subject))
	if err := t.note(store.Note{Kind: store.NoteUnsettled, Key: id, About: u.Subject}); err != nil {
		return err
	}
	held := slices.Collect(u.Held())
	if !withdraw {
		return t.makeFirm(held...)
	}
	return each(slices.DeleteFunc(held, func(e store.Relationship) bool { return len(t.HeldBy(e)) > 0 }), t.erase)
}
