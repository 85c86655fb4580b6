package pip

import (
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

// A history edge is either reserved or firm, and decisions see no difference.
//
// It is reserved while every permit that recorded it can still be withdrawn. The note of each of those requests then lists it.
// It is firm when no note lists it, and it never becomes reserved again.
//
//	absent   -> reserved  a permit that can be withdrawn records it
//	absent   -> firm      any other decision records it
//	reserved -> firm      one of its requests ends and is not withdrawn, or any other decision records it
//	reserved -> absent    the last of its requests is withdrawn

// recordDecision adds a decision's history, and the note of its request if that is unsettled.
func (t *transaction) recordDecision(decision graph.Recording) error {
	now := time.Now()
	var firm []store.Relationship
	var reservations []settle.Reservation
	reserved := map[store.Relationship]bool{}
	for _, r := range decision.Edges {
		switch {
		case !decision.Withdrawable:
			firm = append(firm, r)
		case !t.Setup.Reads.Has(r.Label):
			// Memory lacks this label's history, so it cannot tell whether an earlier permit rests on the edge.
			firm = append(firm, r)
		case reserved[r] || t.isFirm(r):
			// It stays as it is.
		default:
			t.DependOn(store.EdgeList(r.From, r.Label, false))
			t.DependOn(store.Reservations(r.From))
			reserved[r] = true
			reservations = append(reservations, settle.ReservationOf(r))
		}
		if err := t.addHistory(store.Record{Relationship: r, At: now}); err != nil {
			return err
		}
	}
	if err := t.makeFirm(firm...); err != nil {
		return err
	}
	if decision.Unsettled == nil {
		return nil
	}
	u := *decision.Unsettled
	u.At = now.UTC().Truncate(time.Microsecond)
	u.Revision = t.baseRevision
	u.Reservations = reservations
	t.rest.Awaits = append(t.rest.Awaits, u.Adds...)
	return t.writeUnsettled(&u)
}

func (t *transaction) isFirm(r store.Relationship) bool {
	return t.HolderBitsOf(r) != 0 && len(t.ReservedBy(r)) == 0
}

// recordFirm adds history that no withdrawal can take back.
func (t *transaction) recordFirm(r store.Record) error {
	if err := t.makeFirm(r.Relationship); err != nil {
		return err
	}
	return t.addHistory(r)
}

// makeFirm takes some history edges, all of one subject, out of every note that reserves them.
func (t *transaction) makeFirm(history ...store.Relationship) error {
	if len(history) == 0 {
		return nil
	}
	if t.Tracing() {
		// Even with no reservation in sight, another sidecar may have just made one.
		t.DependOn(store.Reservations(history[0].From))
	}
	if t.UnsettledCount == 0 {
		return nil
	}
	requests := map[string]bool{}
	firm := map[settle.Reservation]bool{}
	for _, r := range history {
		for _, id := range t.ReservedBy(r) {
			requests[id] = true
			firm[settle.ReservationOf(r)] = true
		}
	}
	for id := range requests {
		u := *t.Unsettled(id) // a copy, since older views share the original
		u.Reservations = slices.DeleteFunc(slices.Clone(u.Reservations), func(r settle.Reservation) bool { return firm[r] })
		if err := t.writeUnsettled(&u); err != nil {
			return err
		}
	}
	return nil
}

func (t *transaction) writeUnsettled(u *settle.Unsettled) error {
	n, err := u.Note()
	if err != nil {
		return err
	}
	return t.writeNote(n)
}

// endUnsettled deletes the note of an unsettled request, and withdraws its reservations or makes them firm.
func (t *transaction) endUnsettled(u *settle.Unsettled, withdraw bool) error {
	t.DependOn(store.Reservations(u.Subject))
	if err := t.writeNote(store.Note{Kind: store.NoteUnsettled, Key: u.ID, About: u.Subject}); err != nil {
		return err
	}
	if !withdraw {
		return t.makeFirm(slices.Collect(u.Reserved())...)
	}
	for r := range u.Reserved() {
		if len(t.ReservedBy(r)) > 0 {
			continue // another request's permit rests on it too
		}
		if err := t.eraseHistory(r); err != nil {
			return err
		}
	}
	return nil
}
