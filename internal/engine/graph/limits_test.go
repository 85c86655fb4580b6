package graph

import (
	"iter"
	"math"
	"slices"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

func draftOfOneLabel(t *testing.T) *Draft {
	model := Must(schema.CompileWith([]string{"n"}, map[string][]string{"r": {"n -> n"}}, nil))(t)
	return NewDraft(&Setup{Model: model}).Fork()
}

func edgeTo(to string) store.Edge {
	return store.Edge{Relationship: store.Relationship{From: "n:a", Label: "r", To: to}}
}

func TestAFullGraphRefusesEdges(t *testing.T) {
	d := draftOfOneLabel(t)
	old := Assemble(d.Rows(true))
	now := old.Draft()
	OK(t, now.Store(edgeTo("n:b")))

	full := Must(old.Rebuild(Stored))(t)
	full.nodes = MaxNodes - 1
	Fails(t, full.Store(edgeTo("n:b")), "full")
	Fails(t, full.Store(edgeTo("misfit:b")), "full")
	_, err := full.CatchUp(old, &now.View)
	Fails(t, err, "full")
	Equal(t, full.Changed(), false)
}

func TestRemovingARelationshipNeverTakesHistory(t *testing.T) {
	d := draftOfOneLabel(t)
	r := store.Relationship{From: "n:a", Label: "allowed(x)", To: "n:b"}
	Must(d.Put(r.From, Must(d.Labels.Key(r.Label))(t), r.To, Stored, Stored))(t)
	OK(t, d.Unstore(r))
	Equal(t, d.HolderBitsOf(r), Stored)
}

func TestAMalformedNoteOfPruningMeansThatTheWholeTrailIsGone(t *testing.T) {
	d := NewDraft(nil)
	OK(t, d.SetNote(store.Note{Kind: store.NoteTrail, Key: store.DroppedKey, Value: "{"}))
	Equal(t, d.TrailDropped(), math.MaxUint64)
}

func stopsAnywhere[T any](t *testing.T, items iter.Seq[T]) {
	total := len(slices.Collect(items))
	Equal(t, total > 1, true)
	for wanted := 1; wanted <= total; wanted++ {
		got := 0
		items(func(T) bool {
			got++
			return got < wanted
		})
		Equal(t, got, wanted)
	}
}

func TestIteratorsStopWhenTheyAreTold(t *testing.T) {
	old := Assemble(draftOfOneLabel(t).Rows(true))
	d, now := old.Draft(), time.Now()
	for _, name := range []string{"n:b", "n:c"} {
		e := edgeTo(name)
		e.Expires = now.Add(-time.Hour)
		OK(t, d.Store(e))
		Must(d.Holder(FileHolder, name))(t)
	}
	stopsAnywhere(t, d.Rows(true))
	stopsAnywhere(t, changedEdges(old, &d.View))
	stopsAnywhere(t, d.ExpiredInStore(now))
	stopsAnywhere(t, func(yield func(Holder) bool) {
		d.Holders(FileHolder)(func(h Holder, _ string) bool { return yield(h) })
	})
	stopsAnywhere(t, requestKeys(&settle.Unsettled{Reservations: make([]settle.Reservation, 2), Adds: []string{"n:b", "n:c"}}))
}
