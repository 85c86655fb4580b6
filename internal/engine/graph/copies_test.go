package graph

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func copiesIn(t *testing.T, v *View) map[store.Relationship][]Copy {
	all := map[store.Relationship][]Copy{}
	for n := range v.Nodes() {
		for e := range v.EdgesTo(n) {
			copies := v.AppendCopies(nil, e)
			Equal(t, e.Holders&Stored != 0, copies[0].Holder == TheStore)
			Equal(t, Half(e.Holders).Limited(), !slices.ContainsFunc(copies, Copy.Plain))
			all[v.Spell(e)] = copies
		}
	}
	return all
}

func TestEachViewKeepsEachHoldersCopies(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	kinds := []Copy{{}, {}, {}, {Unknown: true}, {Terms: store.Terms{Expires: time.Unix(0, 0).UTC()}}, {Terms: store.Terms{Condition: "c", Params: `{"x":1}`}}}
	view, model := &NewDraft(nil).Fork().View, map[store.Relationship][]Copy{}
	key := Must(view.Labels.Key("r"))(t)
	var views []*View
	var models []map[store.Relationship][]Copy
	for range 20 {
		d := view.Draft()
		for range 300 {
			e, holder := store.Relationship{From: fmt.Sprint("n:", random.IntN(3)), Label: "r", To: fmt.Sprint("n:", random.IntN(150))}, Holder(random.IntN(3))
			var copies []Copy
			for range random.IntN(2 + int(holder)/2) {
				copies = append(copies, kinds[random.IntN(len(kinds))])
				copies[len(copies)-1].Holder = holder
			}
			OK(t, d.SetCopies(e.From, key, e.To, holder, copies...))
			others := slices.DeleteFunc(slices.Clone(model[e]), func(c Copy) bool { return c.Holder == holder })
			if model[e] = SortCopies(append(others, copies...)); len(model[e]) == 0 {
				delete(model, e)
			}
		}
		view = Assemble(d.Rows(true))
		views, models = append(views, view), append(models, maps.Clone(model))
	}
	for i, view := range views {
		Equal(t, copiesIn(t, view), models[i])
		Equal(t, view.Relationships, len(models[i]))
	}
	Equal(t, copiesIn(t, &Must(view.Rebuild(Stored|FileMask))(t).View), model)
	for e, copies := range model {
		if model[e] = slices.DeleteFunc(copies, func(c Copy) bool { return c.Holder == TheStore }); len(model[e]) == 0 {
			delete(model, e)
		}
	}
	Equal(t, copiesIn(t, &Must(view.Rebuild(FileMask))(t).View), model)
}

func TestAHolderKeepsItsNumberUntilItIsReleased(t *testing.T) {
	d := NewDraft(nil)
	file, table := Must(d.Holder(FileHolder, "a"))(t), Must(d.Holder(TableHolder, "a"))(t)
	before := d.View
	d = d.Draft()
	d.Release(file)
	Equal(t, Must(d.Holder(TableHolder, "a"))(t), table)
	Equal(t, Must(d.Holder(FileHolder, "b"))(t), file)
	Equal(t, before.HolderName(file).Name, "a")
}
