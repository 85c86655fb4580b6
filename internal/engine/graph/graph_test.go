package graph

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func contents(v *View) map[store.Relationship]HolderBits {
	all := map[store.Relationship]HolderBits{}
	for e := range v.Edges() {
		all[v.Spell(e)] = e.Holders
	}
	return all
}

// One entity takes most of the edges, so its list grows into a hub of several chunks and shrinks away again.
func TestEachViewKeepsWhatAMapWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	view, model := &NewDraft(nil).Fork().View, map[store.Relationship]HolderBits{}
	var views []*View
	var models []map[store.Relationship]HolderBits
	for round := range 12 {
		d := view.Draft()
		for range 2500 {
			e := store.Relationship{From: "n:hub", Label: []string{"r", "allowed(a)"}[random.IntN(2)], To: fmt.Sprint("n:", random.IntN(4500))}
			if random.IntN(4) == 0 {
				e.From = fmt.Sprint("n:", random.IntN(30))
			}
			mask := []HolderBits{Stored, FileMask}[random.IntN(2)]
			set := mask & (Stored | 7)
			if random.IntN(5) == 0 {
				set = 0
			}
			Equal(t, Must(d.Put(e.From, Must(d.Labels.Key(e.Label))(t), e.To, mask, set))(t), model[e])
			if model[e] = model[e]&^mask | set; model[e] == 0 {
				delete(model, e)
			}
		}
		if round%6 == 5 {
			for e := range view.Edges() {
				d.Drop(e)
				delete(model, view.Spell(e))
			}
		}
		view = Assemble(d.Rows(true))
		views, models = append(views, view), append(models, maps.Clone(model))
	}
	for i, view := range views {
		Equal(t, contents(view), models[i])
		Equal(t, view.Relationships+view.History, len(models[i]))
		incoming, allowed := 0, 0
		for n := range view.Nodes() {
			for e := range view.EdgesTo(n) {
				Equal(t, e.Holders, models[i][view.Spell(e)])
				incoming++
			}
			for _, run := range view.AppendRuns(nil, n, Must(view.Labels.Key("allowed(*)"))(t)) {
				allowed += len(run)
			}
		}
		Equal(t, [2]int{incoming, allowed}, [2]int{len(models[i]), view.History})
	}
	Equal(t, contents(&Must(view.Rebuild(Stored|FileMask))(t).View), model)
}

func TestAProofHoldsFromItsViewUntilARelevantChange(t *testing.T) {
	view := Assemble(NewDraft(nil).Fork().Rows(true))
	key := Must(view.Labels.Key("r"))(t)
	put := func(from, to string, set HolderBits) *View {
		d := view.Draft()
		Must(d.Put(from, key, to, Stored, set))(t)
		view = Assemble(d.Rows(true))
		return view
	}
	older := view
	made := put("n:a", "n:b", Stored)
	var f Footprint
	var p Proof
	f.Reset()
	f.DependOn(0, key, Addition)
	p.Init(made, &f)

	Equal(t, p.ValidIn(older), false)
	Equal(t, p.ValidIn(put("n:a", "n:b", 0)), true)
	Equal(t, p.ValidIn(&view.Fork().View), false)
	Equal(t, p.ValidIn(put("n:a", "n:c", Stored)), false)
	Equal(t, p.ValidIn(made), true)
}
